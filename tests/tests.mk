# Tests and linters. Included by the Makefile; docs/testing.md describes the targets.

TEST_SOURCES := $(call sources_in,tests tests/bench/tools)
CMOCKA_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c tests/sim/test_*.c))
PRELOADS := $(patsubst %.c,$(BUILD)/%.so,$(wildcard tests/tools/preload_*.c))
TOOLS := $(patsubst %.c,$(BUILD)/%,$(filter-out tests/tools/preload_%,$(wildcard tests/tools/*.c)))
BENCH_TOOLS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/bench/tools/*.c))
SANITIZERS := -O1 -g1 -U_FORTIFY_SOURCE -fsanitize=address,undefined -fno-sanitize-recover=all \
    -fno-omit-frame-pointer

.PHONY: test test-slow test-programs cmocka-tests sanitized-tests tools

test:
	@scripts/install-packages build guest test
	@$(MAKE) -j$(JOBS) test-programs
	@BUILD=$(BUILD) JOBS=$(JOBS) tests/run $(TESTS)

test-slow:
	@$(MAKE) test TESTS=-s

test-programs: all tools released cmocka-tests sanitized-tests
tools: $(TOOLS) $(PRELOADS)
cmocka-tests: $(CMOCKA_TESTS)

sanitized-tests:
	@$(MAKE) BUILD=$(BUILD)/sanitized VARIANT_FLAGS='$(SANITIZERS)' cmocka-tests

$(CMOCKA_TESTS): private ALL_LDLIBS += $(call library_flags,--libs cmocka)
$(CMOCKA_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(call archives_of,tests/sim tests/unit $(FOLDERS))
	$(link)

$(BUILD)/tests/tools/crowd: $(call archives_of,common proto base)
$(BUILD)/tests/tools/pressed: $(call parts_of,rpsrvd)
$(BUILD)/tests/tools/killer: $(call parts_of,rpctl)
$(TOOLS): $(BUILD)/%: $(BUILD)/obj/%.o
	$(link)

$(PRELOADS): $(BUILD)/%.so: %.c
	@mkdir -p $(@D)
	$(call show,CC) $(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -fPIC -shared $(LDFLAGS) -o $@ $<
-include $(PRELOADS:.so=.d)

.PHONY: bench bench-programs

bench:
	@scripts/install-packages build guest test bench
	@$(MAKE) -j$(JOBS) bench-programs
	@set -f; BUILD=$(BUILD) tests/bench/run $(BENCHES)

bench-programs: all tools $(BENCH_TOOLS)

$(BENCH_TOOLS): $(BUILD)/%: $(BUILD)/obj/%.o $(BUILD)/obj/tests/bench/rig.o \
    $(call archives_of,$(FOLDERS))
	$(link)

C_FILES := $(SOURCES) $(TEST_SOURCES)
HEADERS := $(wildcard $(addsuffix /*.h,$(FOLDERS) $(FOLDERS:=/*) $(FOLDERS:=/*/*) \
    $(FOLDERS:=/*/*/*) tests/*))
SCRIPTS = $(shell grep -rlE '^\#!.*sh$$|^\# shellcheck shell=' .ci scripts systemd tests)

.PHONY: lint lint-format lint-tidy lint-shell lint-includes lint-calls

lint:
	@scripts/install-packages build lint
	@$(MAKE) -j$(JOBS) --keep-going --output-sync lint-format lint-shell lint-includes lint-calls \
	    lint-tidy

lint-format:
	@clang-format --dry-run --Werror $(C_FILES) $(HEADERS)

lint-shell:
	@shellcheck --external-sources $(SCRIPTS)

lint-includes:
	@scripts/check-includes

lint-calls: $(call objects_of,$(SOURCES))
	@scripts/check-calls $^

lint-tidy: $(C_FILES:%.c=$(BUILD)/tidy/%.ok)

$(BUILD)/tidy/%.ok: %.c $(HEADERS) .clang-tidy
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(ALL_CPPFLAGS) -fno-caret-diagnostics
	@touch $@

include tests/released.mk

include tests/soak.mk

include tests/library.mk

include tests/fuzz.mk

include tests/systemd.mk

include tests/governor.mk
