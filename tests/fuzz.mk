# make fuzz  run the libFuzzer targets, or those in FUZZERS, for FUZZ_SECONDS each

FUZZ_SECONDS ?= 300
FUZZ_CC ?= clang
FUZZ_OPTIMIZE ?= -O1
FUZZ_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_SUPPORT := $(filter-out tests/fuzz/fuzz_%,$(wildcard tests/fuzz/*.c))

.PHONY: fuzz fuzz-programs

fuzz:
	@scripts/install-packages build fuzz
	@$(MAKE) -j$(JOBS) BUILD=$(BUILD)/fuzz CC=$(FUZZ_CC) \
	    VARIANT_FLAGS='$(SANITIZERS) $(FUZZ_OPTIMIZE) -fsanitize=fuzzer-no-link' fuzz-programs
	@BUILD=$(BUILD) JOBS=$(JOBS) FUZZ_SECONDS=$(FUZZ_SECONDS) tests/fuzz/run $(FUZZERS)

fuzz-programs: $(FUZZ_PROGRAMS)

$(BUILD)/tests/fuzz/fuzz_cluster: private ALL_LDFLAGS += -Wl,--wrap=inspect_invariants
$(FUZZ_PROGRAMS): private ALL_LDLIBS += -fsanitize=fuzzer $(call library_flags,--libs cmocka)
$(FUZZ_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/%.o $(call objects_of,$(FUZZ_SUPPORT)) \
    $(call archives_of,tests/sim tests/unit $(FOLDERS))
	$(link)
