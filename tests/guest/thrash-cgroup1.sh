#!/usr/bin/env bash
# A lender gives part of its loans back to a program that thrashes within their v1 cgroup, which
# has no PSI, while the host has memory to spare.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/lending.sh
. "$TESTS/lib/lending.sh"

# shellcheck disable=SC2034,SC2317 # the guest uses these
in_guest() {
    # shellcheck source=/dev/null
    . /bin/lending
    mkdir /run/memory
    mount -t cgroup -o memory cgroup /run/memory
    group=/run/memory/limited/inner
    mkdir -p $group
    echo 96M >/run/memory/limited/memory.limit_in_bytes
    start_lender
    on_host lend_from_guest 48M
    thrash_lender "cgroup"
}

GUEST_MIB=256 lending_scenario in_guest
