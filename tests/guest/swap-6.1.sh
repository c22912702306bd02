#!/usr/bin/env bash
# On Linux 6.1 with one CPU, four hogs that outgrow the guest's RAM finish intact.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/outgrow.sh
. "$TESTS/lib/outgrow.sh"

GUEST_KERNEL=6.1 GUEST_CPUS=1 outgrow_scenario
