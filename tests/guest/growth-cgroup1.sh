#!/usr/bin/env bash
# A lender gives way in time to a program that outgrows the limit on their parent cgroup, in v1.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/growth.sh
. "$TESTS/lib/growth.sh"

# shellcheck disable=SC2034,SC2317 # the guest uses these
in_guest() {
    # shellcheck source=/dev/null
    . /bin/growth
    group=/run/memory/limited total=65536
    measure() {
        read -r used <"$group/memory.usage_in_bytes"
        used=$((used / 1024))
    }
    mkdir /run/memory
    mount -t cgroup -o memory cgroup /run/memory
    mkdir -p $group/inner
    echo ${total}K >$group/memory.limit_in_bytes
    outgrow_lender $group/inner
}

growth_scenario in_guest
