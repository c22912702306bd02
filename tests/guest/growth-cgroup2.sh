#!/usr/bin/env bash
# A lender gives way in time to a program that outgrows the limit on their parent cgroup, in v2.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/growth.sh
. "$TESTS/lib/growth.sh"

# shellcheck disable=SC2034,SC2317 # the guest uses these
in_guest() {
    # shellcheck source=/dev/null
    . /bin/growth
    group=/sys/fs/cgroup/limited total=65536
    measure() {
        read -r used <"$group/memory.current"
        used=$((used / 1024))
    }
    echo +memory >/sys/fs/cgroup/cgroup.subtree_control
    mkdir -p $group/inner
    echo ${total}K >$group/memory.max
    outgrow_lender $group/inner
}

growth_scenario in_guest
