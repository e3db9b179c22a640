# make lint     check formatting, the direction of includes, clang-tidy, shellcheck, pyflakes,
#               the Go and Rust programs, and the reports' JavaScript and CSS
# make format   reformat the sources

C_SOURCES := $(call find,plugin tests,*.c)
FORMATTED := $(CXX_SOURCES) $(C_SOURCES) $(call find,common plugin sim userspace tests,*.h) \
             $(call find,common plugin sim userspace tests,*.hpp)
GO_SOURCES := $(call find,tests,*.go)
RUST_SOURCES := $(call find,tests,*.rs)
SCRIPTS := .ci/run $(call find,.ci .packaging docs tests,*.sh) .packaging/completion.bash

.PHONY: lint lint-text lint-web format

# From version 21 it skips system headers, which makes it four times as fast.
CLANG_TIDY ?= clang-tidy-22

# That version also objects to a call inside libstdc++ 12's stable_sort. The builds check for
# deprecated calls of our own.
tidy/%: WARNINGS += -Wno-deprecated-declarations

# `make tidy/sim/chain/fit.cpp` checks one file.
tidy/tests/fuzz/%: ALL_CXXFLAGS += -idirafter $(shell clang++ -print-resource-dir)/include
tidy_cxx = $(CLANG_TIDY) --quiet --config-file=.clang-tidy $(1) -- $(ALL_CXXFLAGS) -DMPAGER_BUILTIN \
           -fno-caret-diagnostics
tidy/%.cpp:
	@echo "  TIDY  $*.cpp"
	@$(call tidy_cxx,$*.cpp)
# Most of the time goes to headers, so a folder is checked as one text. Including its files would
# turn off the checks for unused names. After a finding, each file is checked for its line numbers.
tidy/%/folder:
	@echo "  TIDY  $*/"
	@mkdir -p $(BUILD)/$(@D) && cat $*/*.cpp >$(BUILD)/$@.cpp
	@$(call tidy_cxx,$(BUILD)/$@.cpp) || { $(MAKE) -k $(addprefix tidy/,$(wildcard $*/*.cpp)); false; }
tidy/%.c:
	@echo "  TIDY  $*.c"
	@$(CLANG_TIDY) --quiet $*.c -- $(ALL_CFLAGS) -fno-caret-diagnostics

# The reports' scripts and styles. Debian has no linter for CSS, so the tools come from npm.
$(BUILD)/web/node_modules: $(wildcard .ci/web/*)
	@mkdir -p $(@D) && cp $^ $(@D)
	cd $(@D) && npm ci --silent --ignore-scripts --no-audit --no-fund
lint-web: $(BUILD)/web/node_modules
	@rm -rf $(<D)/assets && cp -r common/report/assets $(<D) && \
	    cp tests/common/report/probe.js $(<D)/assets && cp tests/workloads/services/*.js $(<D)/service.cjs
	cd $(<D) && npm run --silent lint

TIDIED_ALONE := $(filter docs/% plugin/% userspace/cli/% tests/compat/v1/% tests/tools/% \
                  tests/workloads/%,$(CXX_SOURCES)) $(C_SOURCES)
TIDIED_FOLDERS := $(sort $(dir $(filter-out $(TIDIED_ALONE),$(CXX_SOURCES))))
lint: lint-text lint-web $(TIDIED_FOLDERS:%=tidy/%folder) $(TIDIED_ALONE:%=tidy/%)

# The checks that take seconds.
lint-text:
	@clang-format --dry-run --Werror $(FORMATTED)
	@.ci/includes.sh
	@shellcheck --external-sources $(SCRIPTS)
	@pyflakes3 $(call find,tests,*.py)
	@! gofmt -d $(GO_SOURCES) | grep .
	@$(foreach folder,$(sort $(dir $(GO_SOURCES))),$(GO) vet $(folder)*.go &&) true
	@rustfmt --edition 2021 --check $(RUST_SOURCES)
	@$(foreach source,$(RUST_SOURCES),\
	    $(RUSTC) -D warnings --emit metadata --out-dir $(BUILD)/lint $(source) &&) true
	@tests/tools/draw_chart.sh docs/benchmarks.md | cmp - docs/fault-cost.svg

format:
	@clang-format -i $(FORMATTED)
	@gofmt -w $(GO_SOURCES)
	@rustfmt --edition 2021 $(RUST_SOURCES)
