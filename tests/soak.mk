# The suites that take longer than CI has time for. Included by tests.mk.

SOAK_SEEDS ?= 10000
SOAK_FIRST ?= 1
SOAK_BATCH := 250

.PHONY: soak

soak: $(BUILD)/tests/sim/test_mixed
	@seq $(SOAK_FIRST) $(SOAK_BATCH) $$(($(SOAK_FIRST) + $(SOAK_SEEDS) - 1)) | \
	    xargs -P$(JOBS) -I{} env SIM_SEED={} SIM_SEEDS=$(SOAK_BATCH) $<
	@echo 'Every seed passed.'

# Each kernel runs each mode, and each mode runs once with a cache and once without.
SOAK_KILLS ?= 12
SOAK_GUESTS ?= 6.1_remote_0 6.12_remote_4M 6.1_remote-mirror_4M 6.12_remote-mirror_0 \
    6.1_local-mirror_0 6.12_local-mirror_4M 6.1_local_4M 6.12_local_0
SOAK_LOGS := $(SOAK_GUESTS:%=$(BUILD)/logs/soak/%.log)

.PHONY: soak-guest $(SOAK_LOGS)

soak-guest:
	@scripts/install-packages build guest test
	@$(MAKE) -j$(JOBS) all tools
	@GUEST_CACHE=$${GUEST_CACHE:-$${XDG_CACHE_HOME:-$$HOME/.cache}/rpswap} \
	    tests/guest/fetch-kernel 6.1 6.12
	@$(MAKE) -j$(JOBS) --keep-going $(SOAK_LOGS)
	@OUTGROW=whole BUILD=$(BUILD) JOBS=$(JOBS) tests/run guest/swap- guest/nbd-client
	@echo "Every guest passed, after $$(cat $(SOAK_LOGS) | grep -c 'killer: SIG') kills."

$(SOAK_LOGS): $(BUILD)/logs/soak/%.log:
	@mkdir -p $(@D)
	@BUILD=$(BUILD) KILLS=$(SOAK_KILLS) tests/soak/takeover.sh $(subst _, ,$*) >$@ 2>&1 || \
	    { echo 'FAIL $*'; tail -n 60 $@; exit 1; }
	@echo 'PASS $*'
