#!/usr/bin/env bash
# When the cluster is full, a program that outgrows everything is OOM-killed, and its neighbour's
# memory is intact. Nothing is killed when there is a disk, or when the lender is only out of reach.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

# The guest stalls meanwhile, so it cannot ask for the thaw.
freeze_for() {
    freeze a
    (sleep "$1" && thaw a) &
}

replace_lender() {
    stop a
    lender big
}

# The lender forgets its leases, and has no room for new ones.
take_all_back() {
    rpctl --control big.ctl revoke --force --timeout 10s
}

# shellcheck disable=SC2154 # guest/init sets $client and $hogs
in_guest() {
    begin() {
        client --device /dev/nbd0 --size 128M --stretch 4M --standby no "$@"
        swap_on
        dmesg -c >/dev/null
    }

    # logged_at REGEX: when the kernel first said so, in seconds from boot.
    logged_at() {
        dmesg | sed -n "s/^\[ *\([0-9]*\).*$1.*/\1/p" | head -n 1 | grep .
    }

    is_killed_in_time() {
        local status=0
        hog 120 1 3>&- || status=$?
        cat /tmp/client.log
        [ $status = 137 ] || fail "the program ended with status $status"
        grep -q 'OOM killer run' /tmp/client.log || fail "the client did not say why"
        echo "killed $(($(logged_at 'Killed process') - $(logged_at 'Write-error on swap'))) s after" \
            "the first refused write" | tee /tmp/verdict
        [ "$(cut -d ' ' -f 2 /tmp/verdict)" -le 30 ] || fail "that is too late"
    }

    dmesg -n 1 # each write that fails would be printed
    begin --reserve 2M --disk /dev/vda
    leave_mib 16
    start_hogs 1 48 1
    release_hogs
    wait_hogs
    rpctl --control /run/client.ctl status | grep 'disk: .*holds [1-9]'
    stop_client

    begin --reserve 2M --write-timeout 1s
    on_host freeze_for 14
    hog 24 1
    wait_for grep 'answers again' /tmp/client.log
    logged_at 'Write-error on swap' || fail "no write failed"
    grep -qx 'oom_kill 0' /proc/vmstat || fail "a lender out of reach got a program killed"
    stop_client

    begin --reserve 2M
    start_waiting_hog 8
    is_killed_in_time
    release_hog
    wait "$hogs" || fail "the neighbour exited with status $?"
    grep -qx 'oom_kill 1' /proc/vmstat || fail "more than one program was killed"
    rpctl --control /run/client.ctl metrics | grep 'oom_kills_total{.*} 1'
    stop_client

    # Whole leases can be lost too.
    on_host replace_lender
    begin --write-timeout 2s
    on_host take_all_back
    is_killed_in_time
}

truncate --size 300M disk
trader t
lender a --lend-max 10M
GUEST_KERNEL=${GUEST_KERNEL:-6.12} GUEST_DISK=disk GUEST_ARGUMENTS=log_buf_len=2M guest in_guest
