#!/usr/bin/env bash
# On SIGTERM under live swap, the client turns swap off and brings every page home first.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    client --device /dev/nbd0
    swap_on

    # Ballast in tmpfs pushes the waiting hog out to swap, and then makes way for its return.
    start_waiting_hog 48
    mkdir /ballast
    mount -t tmpfs -o size=200M tmpfs /ballast
    dd if=/dev/zero of=/ballast/zeros bs=1M count=160
    umount /ballast
    has_swapped_mib 24 || fail "only $(swapped_mib) MiB are in swap"
    on_host stores_mib 8 a

    stop_client
    if grep nbd0 /proc/swaps; then
        fail "swap is still on"
    fi
    wait_for detached
    release_hog
    wait_hogs
}

trader t
lender a
guest in_guest
wait_for holds a '.leased_bytes == 0'
