#!/usr/bin/env bash
# Under vm.overcommit_memory=2 every daemon starts, and a lender can fill what it has leased even
# after other programs have taken the rest of the commit limit. Under Debian 12's limits on socket
# buffers, a daemon gets its buffers with CAP_NET_ADMIN, and without it says what to do.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/lending.sh
. "$TESTS/lib/lending.sh"

# shellcheck disable=SC2154,SC2317 # the guest runs it
in_guest() {
    # shellcheck source=/dev/null
    . /bin/lending
    commit_left_mib() {
        awk '/^CommitLimit/ { left += $2 } /^Committed_AS/ { left -= $2 }
            END { print int(left / 1024) }' /proc/meminfo
    }
    echo 2 >/proc/sys/vm/overcommit_memory
    echo 212992 | tee /proc/sys/net/core/rmem_max >/proc/sys/net/core/wmem_max

    start_lender
    ! grep 'socket buffer' /tmp/lender.log || fail "the lender lacks its socket buffers"
    for task in "/proc/$lender/task"/*; do
        capabilities=$(awk '$1 == "CapPrm:" { print $2 }' "$task/status")
        [ $((0x$capabilities >> 12 & 1)) = 0 ] || fail "$task has kept CAP_NET_ADMIN"
    done
    left=$(commit_left_mib)
    [ "$(lender_mib advertised_bytes)" -lt "$left" ] || fail "it offers more than $left MiB"

    on_host lease_from_guest
    [ "$(commit_left_mib)" -le $((left - 16)) ] || fail "the leases hold no commit"
    mkdir /ballast
    mount -t tmpfs -o size=1G ballast /ballast
    ! dd if=/dev/zero of=/ballast/zeros bs=64k count=$((left * 16)) 2>/dev/null ||
        fail "the commit limit is not in force"
    # No process can start until the ballast is gone.
    on_host fill_and_read
    : >/ballast/zeros
    wait_for grep 'short of memory: revoking' /tmp/lender.log
    on_host lender b
    rpctl --control /run/lender.ctl revoke >/tmp/revoke.log
    on_host intact c
    [ "$(commit_left_mib)" -ge $((left - 4)) ] || fail "the lender has kept its commit"

    rptrader serve --key /bin/key --listen 127.0.0.1:7440 >/tmp/trader.log 2>&1 &
    wait_for rptrader status --key /bin/key --traders 127.0.0.1:7440
    rpclient_command /bin/setpriv --bounding-set -net_admin -- --device /dev/nbd0 \
        >/tmp/client.log 2>&1 &
    wait_for attached
    grep 'socket buffer to 208 KiB.*sysctl net.core.rmem_max=2097152' /tmp/client.log
}

lease_from_guest() {
    wait_for holds traders 'any(.lenders[]; .advertised_bytes > 0)'
    client c --size 16M --stretch 4M --dead-after 20s
}

fill_and_read() {
    fill c 16M
    intact c
}

GUEST_MIB=256 lending_scenario in_guest "$BUILD/bin/rptrader" "$(command -v setpriv)"
