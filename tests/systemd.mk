# The package and its units in a guest with real systemd: too slow for CI. Included by tests.mk.

.PHONY: test-systemd

test-systemd:
	@scripts/install-packages build guest test systemd
	@$(MAKE) -j$(JOBS) all tools
	@$(MAKE) deb
	@BUILD=$(BUILD) tests/systemd/run
