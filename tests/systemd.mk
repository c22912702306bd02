# The package and its units in a guest with real systemd: too slow for CI. Included by tests.mk.
# PARTS chooses among those of tests/systemd/run.

.PHONY: test-systemd

RELEASED_DEB := $(BUILD)/released-$(RELEASED_COMMIT).deb

test-systemd:
	@scripts/install-packages build guest test systemd
	@$(MAKE) -j$(JOBS) all tools
	@$(MAKE) deb $(RELEASED_DEB)
	@BUILD=$(BUILD) RELEASED_DEB=$(abspath $(RELEASED_DEB)) tests/systemd/run $(PARTS)

# The package of the last release, with its own units and scripts.
$(RELEASED_DEB):
	@rm -rf $@.source && mkdir -p $@.source
	@$(CHECKOUT_GIT) archive $(RELEASED_COMMIT) | tar --extract --touch --directory $@.source
	@$(MAKE) -C $@.source BUILD=build deb
	@mv $@.source/build/rpswap_*.deb $@
	@rm -rf $@.source
