#!/usr/bin/env bash
# The refusals that need real swap, and then swap to the disk alone, by protected threads.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    refused "own device" -- --device /dev/nbd0 --disk /dev/nbd0
    mount -t tmpfs tmpfs /run
    refused "on tmpfs" -- --device /dev/nbd0 --disk /run/disk
    [ ! -e /run/disk ] || fail "a file was left behind"
    mkswap /dev/vda >/dev/null
    swapon /dev/vda
    refused "active as swap" -- --device /dev/nbd0 --disk /dev/vda
    swapoff /dev/vda

    client --device /dev/nbd0 --disk /dev/vda
    swap_on
    # shellcheck disable=SC2154
    cd "/proc/$client"
    # Field 41 is the policy, 1 for SCHED_FIFO: the loop, the scheduler's watch, and the disk's
    # eight threads.
    [ "$(cat task/*/stat | awk '$41 == 1' | wc -l)" = 10 ] || fail "not every thread is real-time"
    leave_mib 32
    start_hogs 2 26 1
    release_hogs
    wait_hogs
    grep '^pswp' /proc/vmstat
    [ "$(sed -n 's/^pswpin //p' /proc/vmstat)" -gt 2000 ] || fail "too few pages came back"
    grep -E 'VmHWM|VmLck' status
    [ "$(awk '$1 == "VmHWM:" { print $2 }' status)" -le 32768 ] || fail "the client is too large"
    cd /
    stop_client
}

trader t
truncate --size 400M disk
MODE=local GUEST_DISK=$PWD/disk guest in_guest
