# The programs that test librpswap. Included by tests.mk.
#
# make soak-library  run the library's model test over SOAK_LIBRARY_SEEDS seeds

SOAK_LIBRARY_SEEDS ?= 100

.PHONY: thread-sanitized-tools soak-library

$(BUILD)/tests/tools/churn $(BUILD)/tests/tools/footprint: $(call parts_of,librpswap)

tools: $(LIBRARY_EXAMPLE)
test-programs: thread-sanitized-tools

# It is built from the library's own sources alone, since whole folders take long to build.
THREAD_SANITIZED := $(BUILD)/thread-sanitized

thread-sanitized-tools:
	@$(MAKE) BUILD=$(THREAD_SANITIZED) VARIANT_FLAGS='-O1 -U_FORTIFY_SOURCE -fsanitize=thread' \
	    $(THREAD_SANITIZED)/churn

$(BUILD)/churn: $(call objects_of,tests/tools/churn.c $(LIBRARY_SOURCES))
	$(link)

soak-library:
	@scripts/install-packages build guest test
	@$(MAKE) -j$(JOBS) all tools thread-sanitized-tools
	@BUILD=$(BUILD) tests/sandbox env SEEDS=$(SOAK_LIBRARY_SEEDS) tests/system/library-model.sh
