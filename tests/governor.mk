# rpgovernor's cases that take longer than CI has time for. Included by tests.mk.

.PHONY: test-governor

test-governor:
	@scripts/install-packages build guest test
	@$(MAKE) -j$(JOBS) all tools
	@tests/guest/fetch-kernel 6.1 6.12
	@BUILD=$(BUILD) tests/governor/safety.sh 6.1
	@BUILD=$(BUILD) tests/governor/safety.sh 6.12
	@echo 'Passed.'
