# make test-tsan   run the engine's tests under ThreadSanitizer
# make test-asan   run the pager and the parsers under AddressSanitizer and UBSan
# make fuzz        fuzz each parser for FUZZ_SECONDS (TARGETS='trace chain' picks some)
# make soak        the long tests, as root (PARTS='heap failures' picks some; see docs/testing.md)
# make reproduce   recompute and check the papers' results (see docs/chains.md)
# make bench-policies TRACES=folder   score every policy on traces (see docs/markov.md)
# make bench-workloads   time real programs natively and paged (see docs/benchmarks.md)
# make bench-services   RAM saved, throughput and latency of five services under `mpager run`
# make bench-swap   compare with the kernel's swap and zswap, in a guest (PROGRAMS='sort xz' SCALE=30)

WORKLOAD_SOURCES := $(call find,tests/workloads,*.cpp)
TOOL_SOURCES := $(call find,tests/tools,*.cpp)
REPRODUCE_SOURCES := $(call find,tests/reproduce,*.cpp)
FUZZ_SOURCES := $(call find,tests/fuzz,*.cpp)
FROZEN := tests/compat/v1
TEST_SOURCES := $(filter-out $(WORKLOAD_SOURCES) $(TOOL_SOURCES) $(REPRODUCE_SOURCES) $(FUZZ_SOURCES) \
                  $(FROZEN)/%,$(call find,tests,*.cpp))
TEST_PLUGIN_SOURCES := $(filter-out $(FROZEN)/% tests/workloads/kinds/%,$(call find,plugin tests,*.c))
ENGINE_TEST_SOURCES := $(call find,$(addprefix common/,base engine input policy system threads trace),*.cpp) \
                       $(call find,tests/support,*.cpp) \
                       $(wildcard $(patsubst %,plugin/*/%.cpp,fifo lru clock arc belady)) \
                       tests/common/engine/engine_test.cpp

include tests/workloads/kinds/kinds.mk

TOOLS := $(TOOL_SOURCES:tests/tools/%.cpp=$(BUILD)/%)
FROZEN_USERS := $(addprefix $(BUILD)/$(FROZEN)/,plugin.so c_client cpp_client)
TEST_PROGRAMS := $(BUILD)/mpager-tests $(EXAMPLES) $(WORKLOAD_SOURCES:%.cpp=$(BUILD)/%) \
                 $(TOOLS) $(TEST_PLUGIN_SOURCES:%.c=$(BUILD)/%.so) $(FROZEN_USERS) $(KIND_PROGRAMS)

.PHONY: test-programs test test-tsan asan-programs test-asan fuzz soak reproduce bench-policies \
        bench-workloads bench-services bench-swap

test-programs: $(PRODUCT) $(TEST_PROGRAMS)

# Optimising the tests themselves takes longer than it saves, except for the soak.
$(sort $(call objects,$(filter-out tests/soak/%,$(TEST_SOURCES)))): \
    ALL_CXXFLAGS += $(call if_optimising,-Og)

TEST_OBJECTS_FROM ?= $(BUILD)
$(BUILD)/mpager-tests: $(call objects,$(CORE_SOURCES)) \
                       $(patsubst $(BUILD)/%,$(TEST_OBJECTS_FROM)/%,$(call objects,$(TEST_SOURCES)))
$(BUILD)/mpager-fuzz: $(call objects,$(FUZZ_SOURCES) $(CORE_SOURCES))
$(BUILD)/mpager-fuzz: LIBS += -fsanitize=fuzzer
$(BUILD)/engine-tests: $(call objects,$(ENGINE_TEST_SOURCES))
$(BUILD)/reproduce: $(call objects,$(REPRODUCE_SOURCES) $(CORE_SOURCES) tests/support/main.cpp \
                      tests/support/files.cpp tests/common/chain/vectors.cpp)
$(BUILD)/mpager-tests $(BUILD)/mpager-fuzz $(BUILD)/engine-tests $(BUILD)/reproduce:
	$(link)

$(BUILD)/tests/workloads/%: $(BUILD)/obj/tests/workloads/%.o
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $< -pthread -Wl,--as-needed -luring -o $@

$(BUILD)/tests/workloads/early_start: $(BUILD)/obj/tests/workloads/early_start.o \
                                      $(BUILD)/tests/workloads/early_thread.so
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $< -pthread -L$(@D) -l:early_thread.so -Wl,-rpath,'$$ORIGIN' -o $@

$(BUILD)/tests/workloads/regions/%: $(BUILD)/obj/tests/workloads/regions/%.o | $(BUILD)/libmpager.so
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $< -pthread -L$(BUILD) -lmpager -Wl,-rpath,'$$ORIGIN/../../..' -o $@

TOOL_SUPPORT := $(patsubst %,tests/support/%.cpp,etcd files paging process process_tree) \
                common/base/text.cpp
$(TOOLS): $(BUILD)/%: $(BUILD)/obj/tests/tools/%.o $(call objects,$(TOOL_SUPPORT))
	@mkdir -p $(@D)
	@$(CXX) $(CXXFLAGS) $(LDFLAGS) $^ $(LIBS) -o $@
$(BUILD)/bench_workloads: $(call objects,userspace/bench/servers/local_servers.cpp)

$(BUILD)/tests/faults/injector.so: tests/faults/plan.h
$(BUILD)/%.so: %.c common/include/mpager/policy.h | $(BUILD)/packages-checked
	@echo "  CC    $<"
	@mkdir -p $(@D)
	@$(CC) $(ALL_CFLAGS) -shared -fPIC $< -o $@

# What users built for a release. These see its frozen headers, and none of today's.
FROZEN_FLAGS = -I$(FROZEN) $(WARNINGS) -pedantic $< -o $@
FROZEN_LIBS = -L$(BUILD) -lmpager -Wl,-rpath,'$$ORIGIN/../../..'
$(BUILD)/$(FROZEN)/plugin.so: $(FROZEN)/plugin.c | $(BUILD)/packages-checked
	@mkdir -p $(@D)
	@$(CC) -std=c99 -shared -fPIC $(FROZEN_FLAGS)
$(BUILD)/$(FROZEN)/c_client: $(FROZEN)/c_client.c | $(BUILD)/libmpager.so
	@mkdir -p $(@D)
	@$(CC) -std=c99 $(FROZEN_FLAGS) $(FROZEN_LIBS)
$(BUILD)/$(FROZEN)/cpp_client: $(FROZEN)/cpp_client.cpp | $(BUILD)/libmpager.so
	@mkdir -p $(@D)
	@$(CXX) -std=c++17 $(FROZEN_FLAGS) $(FROZEN_LIBS)

test:
	@$(PACKAGES) install build test
	@$(MAKE) test-programs
	@tests/tools/test.sh $(BUILD) $(ARGS)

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
MAKE_ASAN = $(MAKE) BUILD=$(ASAN) TEST_OBJECTS_FROM=$(BUILD) CXX=clang++ DEBUG=1 \
            CXXFLAGS='$(ASAN_FLAGS)'
ASAN_PROGRAMS := $(BUILD)/mpager $(BUILD)/mpager-tests

asan-programs:
	@$(PACKAGES) install build test sanitize
	@$(MAKE) test-programs
	+@$(MAKE_ASAN) $(ASAN_PROGRAMS:$(BUILD)/%=$(ASAN)/%)

test-asan: asan-programs
	@for file in $(patsubst $(BUILD)/%,%,$(filter-out $(ASAN_PROGRAMS),$(PRODUCT) $(TEST_PROGRAMS))); do \
	    mkdir -p $$(dirname $(ASAN)/$$file) && ln -sfr $(BUILD)/$$file $(ASAN)/$$file; done
	tests/tools/sanitized.sh $(ASAN) $(ARGS)

FUZZ_SECONDS ?= 60
fuzz:
	@$(PACKAGES) install build sanitize
	+@$(MAKE_ASAN) $(ASAN)/mpager-fuzz
	@$(MAKE) all
	tests/fuzz/fuzz.sh $(BUILD) $(ASAN) $(FUZZ_SECONDS) $(TARGETS)

PARTS ?= endurance failures musl-failures python stress-ng java go postgres heap attach remote
SOAK_SETTINGS = $(foreach name,SECONDS FAILURES SEED HEAP_MIB ROUNDS,SOAK_$(name)=$(SOAK_$(name)))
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

bench-services:
	@$(PACKAGES) install build test services
	@$(MAKE) all $(BUILD)/bench_services
	$(AS_ROOT) $(BUILD)/bench_services $(ARGS)

PROGRAMS ?= sort xz sqlite3 python numpy g++
SCALE ?= 30
bench-swap:
	@$(PACKAGES) install build test bench guest
	@$(MAKE) all
	@tests/swap/bench_swap.sh $(BUILD) $(SCALE) $(PROGRAMS)
