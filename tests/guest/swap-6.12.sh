#!/usr/bin/env bash
# On Linux 6.12 with two CPUs, four hogs that outgrow the guest's RAM finish intact.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/outgrow.sh
. "$TESTS/lib/outgrow.sh"

GUEST_KERNEL=6.12 GUEST_CPUS=2 outgrow_scenario
