# make          build build/mpager; installs nothing
# make run      install what is missing, then page a real program
# make test     install what is missing, then run the tests (ARGS='-tc=sim*' picks some)
# make bench-policies TRACES=folder   score every policy on traces (see docs/markov.md)
# make bench-workloads   time real programs natively and paged (see docs/benchmarks.md)
# make reproduce   recompute and check the papers' results (see docs/chains.md)
# make test-tsan   run the engine's tests under ThreadSanitizer
# make test-asan   run the pager and the parsers under AddressSanitizer and UBSan
# make fuzz     fuzz each parser for FUZZ_SECONDS (TARGETS='trace chain' picks some)
# make soak     the long tests, as root (PARTS='heap failures' picks some; see docs/testing.md)
# make lint     check formatting, clang-tidy, shellcheck, and the reports' JavaScript and CSS
# make format   reformat the sources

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
LIBS := -pthread -Wl,--as-needed -lfmt -ltbb -luring -lxxhash -llz4 -lzstd -lncurses -llzma -lz -ldl

find = $(sort $(shell find $(1) -name '$(2)' 2>/dev/null))
objects = $(patsubst %.cpp,$(BUILD)/obj/%.o,$(1))

SHIM_SOURCES := $(call find,userspace/shim,*.cpp)
CLI_SOURCES := $(call find,userspace/cli,*.cpp)
CORE_SOURCES := $(filter-out $(SHIM_SOURCES) $(CLI_SOURCES),\
                  $(call find,common plugin sim userspace,*.cpp))
LIBRARY_SOURCES := $(call find,$(addprefix common/,base chain engine paging) plugin \
                     $(addprefix userspace/,pager region store uffd),*.cpp) common/trace/recorder.cpp \
                   $(patsubst %,userspace/control/%.cpp,control_server message_socket run_folder run_status)
WORKLOAD_SOURCES := $(call find,tests/workloads,*.cpp)
EXAMPLE_SOURCES := $(call find,docs/examples,*.cpp)
TOOL_SOURCES := $(call find,tests/tools,*.cpp)
REPRODUCE_SOURCES := $(call find,tests/reproduce,*.cpp)
FUZZ_SOURCES := $(call find,tests/fuzz,*.cpp)
TEST_SOURCES := $(filter-out $(WORKLOAD_SOURCES) $(TOOL_SOURCES) $(REPRODUCE_SOURCES) $(FUZZ_SOURCES),\
                  $(call find,tests,*.cpp))
TEST_PLUGIN_SOURCES := $(call find,plugin tests,*.c)
CXX_SOURCES := $(SHIM_SOURCES) $(CLI_SOURCES) $(CORE_SOURCES) $(WORKLOAD_SOURCES) \
               $(TOOL_SOURCES) $(TEST_SOURCES) $(REPRODUCE_SOURCES) $(EXAMPLE_SOURCES) $(FUZZ_SOURCES)
ENGINE_TEST_SOURCES := $(call find,common/base common/engine common/trace tests/support,*.cpp) \
                       $(wildcard $(patsubst %,plugin/*/%.cpp,fifo lru clock arc belady)) \
                       tests/common/engine/engine_test.cpp

PRODUCT := $(BUILD)/mpager $(BUILD)/libmpager-shim.so $(BUILD)/libmpager.so
TOOLS := $(TOOL_SOURCES:tests/tools/%.cpp=$(BUILD)/%)
EXAMPLES := $(EXAMPLE_SOURCES:docs/%.cpp=$(BUILD)/%)
TEST_PROGRAMS := $(BUILD)/mpager-tests $(EXAMPLES) $(WORKLOAD_SOURCES:%.cpp=$(BUILD)/%) \
                 $(TOOLS) $(TEST_PLUGIN_SOURCES:%.c=$(BUILD)/%.so)

.PHONY: all test-programs run test test-tsan test-asan fuzz soak reproduce bench-policies bench-workloads lint lint-web format clean
.DELETE_ON_ERROR:
.SECONDARY:

all: $(PRODUCT)
test-programs: $(PRODUCT) $(TEST_PROGRAMS)

# Objects are linked directly, since an archive would drop the policies and commands, which
# register themselves.
$(BUILD)/mpager: $(call objects,$(CLI_SOURCES) $(CORE_SOURCES))
TEST_OBJECTS_FROM ?= $(BUILD)
$(BUILD)/mpager-tests: $(call objects,$(CORE_SOURCES)) $(TEST_SOURCES:%.cpp=$(TEST_OBJECTS_FROM)/obj/%.o)
$(BUILD)/mpager-fuzz: $(call objects,$(FUZZ_SOURCES) $(CORE_SOURCES))
$(BUILD)/mpager-fuzz: LIBS += -fsanitize=fuzzer
$(BUILD)/engine-tests: $(call objects,$(ENGINE_TEST_SOURCES))
$(BUILD)/reproduce: $(call objects,$(REPRODUCE_SOURCES) $(CORE_SOURCES) tests/support/main.cpp \
                      tests/support/files.cpp tests/common/chain/vectors.cpp)
$(BUILD)/mpager $(BUILD)/mpager-tests $(BUILD)/mpager-fuzz $(BUILD)/engine-tests $(BUILD)/reproduce:
	@echo "  LINK  $@"
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $^ $(LIBS) -o $@

# It is never unloaded, since it leaves handlers for signals, fork and exit.
SONAME := libmpager.so.1
$(BUILD)/$(SONAME): $(call objects,$(LIBRARY_SOURCES)) userspace/region/libmpager.map
	@echo "  LINK  $@"
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) -shared $(filter %.o,$^) $(LIBS) -o $@ \
	    -Wl,-soname,$(SONAME),--version-script,$(filter %.map,$^),--gc-sections,-z,now,-z,nodelete,-z,defs
$(BUILD)/libmpager.so: $(BUILD)/$(SONAME)
	@ln -sf $(SONAME) $@

# The shim lives in other people's programs, so it links the C library alone. Its agent thread has
# no TLS, which rules out the stack protector and lazy binding.
$(BUILD)/obj/userspace/shim/%.o: ALL_CXXFLAGS += -fno-exceptions -fno-rtti \
    -fno-stack-protector -fno-sanitize=all -U_FORTIFY_SOURCE
$(BUILD)/libmpager-shim.so: $(call objects,$(SHIM_SOURCES))
	@echo "  LINK  $@"
	@mkdir -p $(@D)
	@$(CC) -shared -Wl,-z,now,-z,defs $^ -o $@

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

$(BUILD)/obj/%.o: %.cpp $(BUILD)/compiler
	@echo "  CXX   $<"
	@mkdir -p $(@D)
	@$(CXX) $(ALL_CXXFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/tests/workloads/%: $(BUILD)/obj/tests/workloads/%.o
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $< -pthread -Wl,--as-needed -luring -o $@

$(BUILD)/tests/workloads/regions/%: $(BUILD)/obj/tests/workloads/regions/%.o | $(BUILD)/libmpager.so
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $< -pthread -L$(BUILD) -lmpager -Wl,-rpath,'$$ORIGIN/../../..' -o $@

$(BUILD)/examples/%: $(BUILD)/obj/docs/examples/%.o | $(BUILD)/libmpager.so
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $< -pthread -L$(BUILD) -lmpager -Wl,-rpath,'$$ORIGIN/..' -o $@

TOOL_SUPPORT := $(patsubst %,tests/support/%.cpp,files paging process process_tree)
$(TOOLS): $(BUILD)/%: $(BUILD)/obj/tests/tools/%.o $(call objects,$(TOOL_SUPPORT))
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $^ $(LIBS) -o $@

$(BUILD)/tests/faults/injector.so: tests/faults/plan.h
$(BUILD)/%.so: %.c common/include/mpager/policy.h | $(BUILD)/packages-checked
	@echo "  CC    $<"
	@mkdir -p $(@D)
	@$(CC) $(ALL_CFLAGS) -shared -fPIC $< -o $@

run:
	@$(PACKAGES) install build
	@$(MAKE) all $(EXAMPLES)
	@tests/tools/demo.sh $(BUILD)/mpager $(BUILD)/examples/sort_records

test:
	@$(PACKAGES) install build test
	@$(MAKE) test-programs
	$(BUILD)/mpager-tests $(ARGS)

reproduce:
	@$(PACKAGES) install build test
	@$(MAKE) $(BUILD)/reproduce
	@$(BUILD)/reproduce --minimal $(ARGS) && printf '\nEvery figure is as expected.\n'

# Older ThreadSanitizers cannot cope with a randomised address space.
TSAN_FLAGS := -O1 -g1 -fsanitize=thread
test-tsan:
	@$(MAKE) BUILD=$(BUILD)/tsan CXXFLAGS='$(TSAN_FLAGS)' CFLAGS='$(TSAN_FLAGS)' \
	    $(BUILD)/tsan/engine-tests $(BUILD)/tsan/tests/plugins/unruly.so
	$(shell setarch -R true 2>/dev/null && echo setarch -R) $(BUILD)/tsan/engine-tests $(ARGS)

# One tree serves the sanitizers and the fuzzers. Only the product is compiled again: the tests'
# objects, and whatever runs under the pager, are borrowed from the plain build.
ASAN := $(BUILD)/asan
ASAN_FLAGS := -O1 -g1 -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all \
              -fno-omit-frame-pointer
MAKE_ASAN = $(MAKE) BUILD=$(ASAN) TEST_OBJECTS_FROM=$(BUILD) CXX=clang++ CXXFLAGS='$(ASAN_FLAGS)'
ASAN_PROGRAMS := $(BUILD)/mpager $(BUILD)/mpager-tests
test-asan:
	@$(PACKAGES) install build test sanitize
	@$(MAKE) test-programs
	+@$(MAKE_ASAN) $(ASAN_PROGRAMS:$(BUILD)/%=$(ASAN)/%)
	@for file in $(patsubst $(BUILD)/%,%,$(filter-out $(ASAN_PROGRAMS),$(PRODUCT) $(TEST_PROGRAMS))); do \
	    mkdir -p $$(dirname $(ASAN)/$$file) && ln -sfr $(BUILD)/$$file $(ASAN)/$$file; done
	tests/tools/sanitized.sh $(ASAN) $(ARGS)

FUZZ_SECONDS ?= 60
fuzz:
	@$(PACKAGES) install build sanitize
	+@$(MAKE_ASAN) $(ASAN)/mpager-fuzz
	@$(MAKE) all
	tests/fuzz/fuzz.sh $(BUILD) $(ASAN) $(FUZZ_SECONDS) $(TARGETS)

PARTS ?= endurance failures python stress-ng java postgres heap
SOAK_SETTINGS = $(foreach name,SECONDS FAILURES SEED HEAP_MIB,SOAK_$(name)=$(SOAK_$(name)))
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo)
soak:
	@$(PACKAGES) install build test soak
	@$(MAKE) test-programs
	@status=0; for part in $(PARTS); do \
	    $(BUILD)/mpager-tests --no-skip -ltc -tc="soak $$part:*" | grep "^soak " || \
	        { echo "there is no part named $$part" >&2; exit 2; }; \
	    $(AS_ROOT) env $(SOAK_SETTINGS) $(BUILD)/mpager-tests --no-skip --minimal -tc="soak $$part:*" || status=1; \
	done; exit $$status

bench-policies:
	@$(PACKAGES) install build
	@$(MAKE) all
	@POLICIES='$(POLICIES)' SIM_OPTIONS='$(ARGS)' tests/tools/bench_policies.sh $(BUILD)/mpager $(TRACES)

bench-workloads:
	@$(PACKAGES) install build test bench
	@$(MAKE) all $(BUILD)/bench_workloads
	$(AS_ROOT) $(BUILD)/bench_workloads $(ARGS)

FORMATTED := $(CXX_SOURCES) $(TEST_PLUGIN_SOURCES) \
             $(call find,common plugin sim userspace tests,*.h*)
SCRIPTS := $(wildcard .ci/run) $(call find,.ci tests,*.sh)

# From version 21 it skips system headers, which makes it four times as fast.
CLANG_TIDY ?= clang-tidy-22

# `make tidy/sim/replay.cpp` checks one file.
tidy/tests/fuzz/%: ALL_CXXFLAGS += -idirafter $(shell clang++ -print-resource-dir)/include
tidy/%.cpp:
	@echo "  TIDY  $*.cpp"
	@$(CLANG_TIDY) --quiet $*.cpp -- $(ALL_CXXFLAGS) -DMPAGER_BUILTIN -fno-caret-diagnostics
tidy/%.c:
	@echo "  TIDY  $*.c"
	@$(CLANG_TIDY) --quiet $*.c -- $(ALL_CFLAGS) -fno-caret-diagnostics

# The reports' scripts and styles. Debian has no linter for CSS, so the tools come from npm.
$(BUILD)/web/node_modules: $(wildcard .ci/web/*)
	@mkdir -p $(@D) && cp $^ $(@D)
	cd $(@D) && npm ci --silent --ignore-scripts --no-audit --no-fund
lint-web: $(BUILD)/web/node_modules
	@rm -rf $(<D)/assets && cp -r common/report/assets $(<D) && \
	    cp tests/common/report/probe.js $(<D)/assets
	cd $(<D) && npm run --silent lint

lint: lint-web $(addprefix tidy/,$(CXX_SOURCES) $(TEST_PLUGIN_SOURCES))
	clang-format --dry-run --Werror $(FORMATTED)
	shellcheck $(SCRIPTS)

format:
	@clang-format -i $(FORMATTED)

clean:
	rm -rf $(BUILD)

-include $(patsubst %.o,%.d,$(call objects,$(CXX_SOURCES)))
