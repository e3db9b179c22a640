# make          build build/mpager; installs nothing
# make run      install what is missing, then page a real program
# make test     install what is missing, then run the tests (ARGS='-tc=sim*' picks some)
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
               $(INCLUDES) $(WARNINGS) $(CPPFLAGS) $(CXXFLAGS)
ALL_CFLAGS = -std=c11 -D_GNU_SOURCE $(INCLUDES) $(WARNINGS) $(CPPFLAGS) $(CFLAGS)
LIBS := -pthread -Wl,--as-needed -lfmt -ltbb -luring -lxxhash -lcrypto -llz4 -lzstd -lncurses -llzma -lz -ldl

find = $(sort $(shell find $(1) -name '$(2)' 2>/dev/null))
objects = $(patsubst %.cpp,$(BUILD)/obj/%.o,$(1))

SHIM_SOURCES := $(call find,userspace/agent userspace/shim,*.cpp)
CLI_SOURCES := $(call find,userspace/cli,*.cpp)
CORE_SOURCES := $(filter-out $(SHIM_SOURCES) $(CLI_SOURCES),\
                  $(call find,common plugin sim userspace,*.cpp))
LIBRARY_SOURCES := $(call find,$(addprefix common/,base chain engine paging policy system threads) \
                     plugin $(addprefix userspace/,os pager region store),*.cpp) common/trace/recorder.cpp \
                   $(patsubst %,userspace/control/%.cpp,control_server run_folder run_status)
EXAMPLE_SOURCES := $(call find,docs/examples,*.cpp)
CXX_SOURCES := $(call find,common plugin sim userspace docs tests,*.cpp)

PRODUCT := $(BUILD)/mpager $(BUILD)/libmpager-shim.so $(BUILD)/libmpager.so
EXAMPLES := $(EXAMPLE_SOURCES:docs/%.cpp=$(BUILD)/%)

.PHONY: all run clean
.DELETE_ON_ERROR:
.SECONDARY:

all: $(PRODUCT)

define link
@echo "  LINK  $@"
@$(CXX) $(CXXFLAGS) $(LDFLAGS) $^ $(LIBS) -o $@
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

# The shim lives in other people's programs, so it links the C library alone. Its agent has no
# TLS, which rules out the stack protector and lazy binding. Unoptimised, it would need libstdc++.
$(call objects,$(SHIM_SOURCES)): ALL_CXXFLAGS += -O2 -fno-exceptions -fno-rtti \
    -fno-stack-protector -fno-sanitize=all -U_FORTIFY_SOURCE
$(BUILD)/libmpager-shim.so: $(call objects,$(SHIM_SOURCES))
	@echo "  LINK  $@"
	@mkdir -p $(@D)
	@$(CC) -shared -Wl,-z,now,-z,defs,-z,initfirst $^ -o $@

$(BUILD)/obj/plugin/%.o: ALL_CXXFLAGS += -DMPAGER_BUILTIN

PAGE_ASSETS := $(wildcard common/report/assets/*)
$(BUILD)/obj/common/report/assets.o: ALL_CXXFLAGS += -DMPAGER_CHART_JS='"$(CHART_JS)"'
$(BUILD)/obj/common/report/assets.o: $(PAGE_ASSETS) $(wildcard $(CHART_JS))

# Names missing packages before the compiler can stumble over them.
PACKAGES := CXX='$(CXX)' CPPFLAGS='$(CPPFLAGS)' CHART_JS='$(CHART_JS)' .ci/packages.sh
$(BUILD)/packages-checked: .ci/packages.sh
	@$(PACKAGES) check build
	@mkdir -p $(@D) && touch $@

# Objects are built again when the compiler or its flags change.
COMPILER := $(CXX) $(filter-out -Werror,$(ALL_CXXFLAGS))
ifneq ($(COMPILER),$(file <$(BUILD)/compiler))
.PHONY: $(BUILD)/compiler
endif
$(BUILD)/compiler: | $(BUILD)/packages-checked
	@$(file >$@,$(COMPILER))

# PRECOMPILED may name a precompiled header: a .pch for clang, or a .gch for g++. PRECOMPILE=1 makes
# and uses the latter.
PRECOMPILED := $(if $(PRECOMPILE),$(BUILD)/precompiled.hpp.gch)
USE_PRECOMPILED = $(patsubst %.gch,-include %,$(patsubst %.pch,-include-pch %.pch,$(PRECOMPILED)))
$(call objects,$(SHIM_SOURCES)): USE_PRECOMPILED =
$(BUILD)/obj/%.o: %.cpp $(BUILD)/compiler $(PRECOMPILED)
	@echo "  CXX   $<"
	@mkdir -p $(@D)
	@$(CXX) $(ALL_CXXFLAGS) $(USE_PRECOMPILED) -MMD -MP -c $< -o $@

$(BUILD)/examples/%: $(BUILD)/obj/docs/examples/%.o | $(BUILD)/libmpager.so
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $< -pthread -L$(BUILD) -lmpager -Wl,-rpath,'$$ORIGIN/..' -o $@

run:
	@$(PACKAGES) install build
	@$(MAKE) all $(EXAMPLES)
	@docs/examples/demo.sh $(BUILD)/mpager $(BUILD)/examples/sort_records

clean:
	rm -rf $(BUILD)

include .packaging/packaging.mk tests/tests.mk .ci/lint.mk
-include $(patsubst %.o,%.d,$(call objects,$(CXX_SOURCES)))
