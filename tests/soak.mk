# The simulator's mixed history, over many more seeds than CI has time for. Included by tests.mk.

SOAK_SEEDS ?= 10000
SOAK_FIRST ?= 1
SOAK_BATCH := 250

.PHONY: soak

soak: $(BUILD)/tests/sim/test_mixed
	@seq $(SOAK_FIRST) $(SOAK_BATCH) $$(($(SOAK_FIRST) + $(SOAK_SEEDS) - 1)) | \
	    xargs -P$(JOBS) -I{} env SIM_SEED={} SIM_SEEDS=$(SOAK_BATCH) $<
	@echo 'Every seed passed.'
