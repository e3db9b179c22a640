# make          build build/mpager; installs nothing
# make run      install what is missing, then page a real program
# make test     install what is missing, then run the tests (ARGS='-tc=sim*' picks some)
# make DEBUG=1  check the page table's invariants as it runs
# make JOIN=no  compile file by file, which is quicker after an edit and slower from clean
#
# This file builds the product. The other targets are listed at the top of the files that it
# includes at its end.

BUILD ?= build
CXXFLAGS ?= -O2 -g1
CFLAGS ?= -O2 -g1
CHART_JS ?= /usr/share/javascript/chart.js/chart.min.js
MAKEFLAGS += --no-builtin-rules --no-print-directory
ifeq ($(MAKELEVEL),0)
MAKEFLAGS += --jobs=$(shell nproc)
endif

WARNINGS := -Wall -Wextra -Wshadow -Wno-missing-field-initializers $(if $(WERROR),-Werror)
INCLUDES := -I. -Icommon/include -isystem /usr/include/eigen3
# The command and the library are linked from the same objects.
ALL_CXXFLAGS = -std=c++20 -pthread -fPIC -fvisibility=hidden -fno-semantic-interposition \
               $(INCLUDES) $(WARNINGS) $(if $(DEBUG),-DMPAGER_DEBUG) $(CPPFLAGS) $(CXXFLAGS)
ALL_CFLAGS = -std=c11 -D_GNU_SOURCE $(INCLUDES) $(WARNINGS) $(CPPFLAGS) $(CFLAGS)
LIBS := -pthread -Wl,--as-needed -lfmt -ltbb -luring -lxxhash -lcrypto -llz4 -lzstd -lncurses -llzma -lz \
        -levent -lZydis -lhiredis -ldl

find = $(sort $(shell find $(1) -name '$(2)' 2>/dev/null))

SHIM_SOURCES := $(call find,userspace/agent userspace/shim,*.cpp)
CLI_SOURCES := $(call find,userspace/cli,*.cpp)
CORE_SOURCES := $(filter-out $(SHIM_SOURCES) $(CLI_SOURCES),\
                  $(call find,common plugin sim userspace,*.cpp))
LIBRARY_SOURCES := $(call find,$(addprefix common/,base chain engine paging policy system threads) \
                     plugin $(addprefix userspace/,os pager region store),*.cpp) \
                   $(patsubst %,userspace/control/%.cpp,control_server run_folder run_status)
EXAMPLE_SOURCES := $(call find,docs/examples,*.cpp)
CXX_SOURCES := $(call find,common plugin sim userspace docs tests,*.cpp)

# A folder's files are compiled as one, folder.o, so that they share the work on templates. Their
# private names must therefore differ. Left out are the policies and commands, which each stand
# alone, the shim, and any folder of which some program takes only a part.
JOIN := yes
SPLIT_FOLDERS := $(filter $(dir $(LIBRARY_SOURCES)),\
                   $(dir $(filter-out $(LIBRARY_SOURCES),$(CORE_SOURCES)))) \
                 tests/common/chain/ tests/common/engine/
JOINED_FOLDERS := $(if $(filter yes,$(JOIN)),$(filter-out plugin/% $(SPLIT_FOLDERS),\
                    $(sort $(dir $(CORE_SOURCES) $(call find,tests,*_test.cpp)))))
unit = $(if $(filter $(dir $(1)),$(JOINED_FOLDERS)),$(dir $(1))folder,$(basename $(1)))
objects = $(foreach source,$(1),$(BUILD)/obj/$(call unit,$(source)).o)
OBJECTS := $(sort $(call objects,$(CXX_SOURCES)))

PRODUCT := $(BUILD)/mpager $(BUILD)/libmpager-shim.so $(BUILD)/libmpager.so
EXAMPLES := $(EXAMPLE_SOURCES:docs/%.cpp=$(BUILD)/%)

.PHONY: all run clean
.DELETE_ON_ERROR:
.SECONDARY:

all: $(PRODUCT)

# Calls are bound at the start, since a signal witness later drops some libraries' tables.
define link
@echo "  LINK  $@"
@$(CXX) $(CXXFLAGS) $(LDFLAGS) $^ $(LIBS) -Wl,-z,now -o $@
endef

# Objects are linked directly, since an archive would drop the policies and commands, which
# register themselves.
$(BUILD)/mpager: $(call objects,$(CLI_SOURCES) $(CORE_SOURCES))
	$(link)

# It is never unloaded, since it leaves handlers for signals, fork and exit.
SONAME := libmpager.so.1
$(BUILD)/$(SONAME): $(call objects,$(LIBRARY_SOURCES)) userspace/region/libmpager.map
	@echo "  LINK  $@"
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) -shared $(filter %.o,$^) $(LIBS) -o $@ \
	    -Wl,-soname,$(SONAME),--version-script,$(filter %.map,$^),--gc-sections,-z,now,-z,nodelete,-z,defs
$(BUILD)/libmpager.so: $(BUILD)/$(SONAME)
	@ln -sf $(SONAME) $@

# The shim lives in other people's programs, which may have any C library or none, so it links no
# library. It may run with no TLS, which rules out the stack protector, and it stands in for system
# calls, which keep the vector registers. It switches stacks in
# assembly, which rules out a red zone.
SHIM_OBJECTS := $(call objects,$(SHIM_SOURCES))
$(SHIM_OBJECTS): ALL_CXXFLAGS += -O2 -fno-exceptions -fno-rtti -fno-stack-protector \
    -fno-sanitize=all -U_FORTIFY_SOURCE -U_GLIBCXX_ASSERTIONS -mgeneral-regs-only -mno-red-zone
$(BUILD)/libmpager-shim.so: $(SHIM_OBJECTS)
	@echo "  LINK  $@"
	@mkdir -p $(@D)
	@$(CC) -shared -nostdlib -Wl,-z,now,-z,defs,-z,initfirst,-z,noexecstack,-Bsymbolic \
	    -Wl,-e,mpager_injected_entry \
	    $^ -o $@

$(BUILD)/obj/plugin/%.o: ALL_CXXFLAGS += -DMPAGER_BUILTIN

# Code that only parses arguments or prints results is not worth the time that -O2 takes.
COLD_FOLDERS := common/report sim/output userspace/bench/output userspace/cli userspace/control/view
if_optimising = $(if $(filter -O1 -O2 -O3,$(lastword $(filter -O%,$(CXXFLAGS)))),$(1))
$(COLD_FOLDERS:%=$(BUILD)/obj/%/%.o): ALL_CXXFLAGS += $(call if_optimising,-O1)

ASSETS_OBJECT := $(call objects,common/report/assets.cpp)
$(ASSETS_OBJECT): ALL_CXXFLAGS += -DMPAGER_CHART_JS='"$(CHART_JS)"'
$(ASSETS_OBJECT): $(wildcard common/report/assets/* $(CHART_JS))

# Names missing packages before the compiler can stumble over them.
PACKAGES := CXX='$(CXX)' CPPFLAGS='$(CPPFLAGS)' CHART_JS='$(CHART_JS)' .ci/packages.sh
$(BUILD)/packages-checked: .ci/packages.sh
	@$(PACKAGES) check build
	@mkdir -p $(@D) && touch $@

# Objects are built again when the compiler, its flags or JOIN change.
COMPILER := $(CXX) $(filter-out -Werror,$(ALL_CXXFLAGS))
ifneq ($(COMPILER) $(JOIN),$(file <$(BUILD)/compiler))
.PHONY: $(BUILD)/compiler
endif
$(BUILD)/compiler: | $(BUILD)/packages-checked
	@$(file >$@,$(COMPILER) $(JOIN))

# g++ would inline less in a joined folder than in its files, and would object to anonymous
# namespaces in what it takes for headers. A precompiled header carries its own limit on inlining.
ifeq ($(findstring clang,$(shell $(CXX) --version 2>/dev/null)),)
PRECOMPILED_FLAGS := --param large-unit-insns=50000
JOIN_FLAGS := $(PRECOMPILED_FLAGS) -Wno-subobject-linkage
else
PRECOMPILED_FLAGS := -fpch-instantiate-templates
endif

# Both compilers take NAME.gch in place of a header NAME that -include gives.
PRECOMPILED := $(BUILD)/precompiled.hpp
$(PRECOMPILED).gch: common/base/precompiled.hpp $(BUILD)/compiler
	@echo "  CXX   $<"
	@cp $< $(PRECOMPILED)
	@$(COMPILER) $(PRECOMPILED_FLAGS) -MD -MP -x c++-header $< -o $@
$(filter-out $(SHIM_OBJECTS),$(OBJECTS)): $(PRECOMPILED).gch
$(filter-out $(SHIM_OBJECTS),$(OBJECTS)): ALL_CXXFLAGS += -Winvalid-pch -include $(PRECOMPILED)

$(BUILD)/obj/%.o: %.cpp $(BUILD)/compiler
	@echo "  CXX   $<"
	@mkdir -p $(@D)
	@$(CXX) $(ALL_CXXFLAGS) -MMD -MP -c $< -o $@

# The folder's own time changes when a file comes or goes.
$(BUILD)/obj/%/folder.o: %/. $(BUILD)/compiler
	@echo "  CXX   $*/"
	@mkdir -p $(@D)
	@printf '#include "%s"\n' $(sort $(wildcard $*/*.cpp)) >$(@:.o=.cpp)
	@$(CXX) $(ALL_CXXFLAGS) $(JOIN_FLAGS) -MMD -MP -c $(@:.o=.cpp) -o $@

$(BUILD)/examples/%: $(BUILD)/obj/docs/examples/%.o | $(BUILD)/libmpager.so
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $< -pthread -L$(BUILD) -lmpager -Wl,-rpath,'$$ORIGIN/..' -o $@

run:
	@$(PACKAGES) install build demo
	@$(MAKE) all $(EXAMPLES)
	@docs/examples/demo.sh $(BUILD)/mpager $(BUILD)/examples/sort_records

clean:
	rm -rf $(BUILD)

include .packaging/packaging.mk tests/tests.mk tests/guest/guest.mk .ci/lint.mk
-include $(OBJECTS:.o=.d) $(PRECOMPILED).d
