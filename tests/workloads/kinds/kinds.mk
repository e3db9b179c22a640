# One program of each kind, as far as this machine has the toolchains. Tests skip the others.

KINDS := tests/workloads/kinds
GO := GOCACHE=$(abspath $(BUILD))/go-cache GOPROXY=off GOTOOLCHAIN=local go
# rustc would warn that it cannot reach the job server that MAKEFLAGS names.
RUSTC := MAKEFLAGS= rustc --edition 2021

if_program = $(if $(shell command -v $(1)),$(2))
if_static_glibc = $(if $(wildcard $(shell $(CC) -print-file-name=libc.a)),$(1))
C_KINDS := dynamic-glibc $(call if_static_glibc,static-glibc static-pie) \
           $(call if_program,musl-gcc,static-musl dynamic-musl)
MUSL_WORKLOADS := musl/differential musl/family
GLIBC_WORKLOADS := $(addprefix glibc/,futexes large_tls solitude static_arrays)
KIND_PROGRAMS := $(addprefix $(BUILD)/$(KINDS)/,$(C_KINDS) static-i386 dynamic-i386 \
                   $(call if_program,musl-gcc,$(MUSL_WORKLOADS)) $(call if_static_glibc,$(GLIBC_WORKLOADS)) \
                   $(call if_program,go,go cgo) $(call if_program,rustc,$(call if_static_glibc,rust)))

# The user's flags are left out, since they may not suit musl or static linking.
KIND_CC = $(CC)
$(BUILD)/$(KINDS)/%-musl: KIND_CC = musl-gcc
$(BUILD)/$(KINDS)/static-%: LINKAGE = -static
$(BUILD)/$(KINDS)/static-pie: LINKAGE = -fPIE -static-pie
$(BUILD)/$(KINDS)/dynamic-i386: LINKAGE = -fPIE -pie
$(BUILD)/$(KINDS)/%-i386: KIND_CC = $(CC) -m32 -nostdlib -fno-stack-protector
$(C_KINDS:%=$(BUILD)/$(KINDS)/%): $(KINDS)/specimen.c
$(BUILD)/$(KINDS)/static-i386 $(BUILD)/$(KINDS)/dynamic-i386: $(KINDS)/i386.c
$(addprefix $(BUILD)/$(KINDS)/,$(C_KINDS) static-i386 dynamic-i386):
	@echo "  CC    $@"
	@mkdir -p $(@D)
	@$(KIND_CC) -std=c11 -D_GNU_SOURCE -O2 -pthread $(WARNINGS) $(LINKAGE) $^ -o $@

$(BUILD)/$(KINDS)/cgo: $(KINDS)/c_blocks.go
$(BUILD)/$(KINDS)/go $(BUILD)/$(KINDS)/cgo: $(KINDS)/specimen.go
	@echo "  GO    $@"
	@CGO_ENABLED=$(if $(filter cgo,$(@F)),1,0) $(GO) build -o $@ $^

$(BUILD)/$(KINDS)/rust: $(KINDS)/specimen.rs
	@echo "  RUST  $@"
	@mkdir -p $(@D)
	@$(RUSTC) -O -C target-feature=+crt-static $< -o $@

# Ordinary workloads, linked statically.
$(BUILD)/$(KINDS)/%.o: tests/workloads/%.cpp
	@echo "  CXX   $@"
	@mkdir -p $(@D)
	@$(CXX) -std=c++20 -O2 -g1 -U_FORTIFY_SOURCE -I. $(CPPFLAGS) -MMD -MP -c $< -o $@
-include $(wildcard $(BUILD)/$(KINDS)/*.d)

# The linker would warn of dlopen, which these cases do not call.
$(GLIBC_WORKLOADS:%=$(BUILD)/$(KINDS)/%): $(BUILD)/$(KINDS)/glibc/%: $(BUILD)/$(KINDS)/%.o
	@mkdir -p $(@D)
	@$(CXX) -static $< -pthread -Wl,--no-warnings -o $@

# Threads get stacks as large as glibc's.
$(MUSL_WORKLOADS:%=$(BUILD)/$(KINDS)/%): $(BUILD)/$(KINDS)/musl/%: $(BUILD)/$(KINDS)/%.o \
                                         $(KINDS)/glibc_stand_ins.c
	@mkdir -p $(@D)
	@musl-gcc -static $^ $(foreach name,stdc++ uring,$(shell $(CXX) -print-file-name=lib$(name).a)) \
	    -Wl,--gc-sections,-z,stack-size=8388608 -o $@
