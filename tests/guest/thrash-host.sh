#!/usr/bin/env bash
# A lender keeps its loans through large copies, and gives part back to a program that thrashes.
# Linux 6.12 reclaims with the multi-generational LRU.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/lending.sh
. "$TESTS/lib/lending.sh"

# shellcheck disable=SC2317 # the guest runs it
in_guest() {
    # shellcheck source=/dev/null
    . /bin/lending
    start_lender
    on_host lend_from_guest 48M
    copy_large_file
    thrash_lender "this host"
}

GUEST_KERNEL=${GUEST_KERNEL:-6.12} lending_scenario in_guest
