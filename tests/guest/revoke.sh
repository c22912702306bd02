#!/usr/bin/env bash
# A lender is emptied while the guest swaps to it, and every word comes back right.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

move_to_b() {
    local paged
    stores_mib 6 a
    lender b
    paged=$(status a '.reads + .writes')
    wait_for holds a ".reads + .writes > $paged"
    rpctl --control a.ctl revoke --timeout 60s
    expect a '.leased_bytes == 0 and .stored_bytes == 0'
    stores_mib 6 b
}

in_guest() {
    client --device /dev/nbd0
    swap_on
    confine_mib 12

    # One hog's pages lie still across the move, while another's come and go throughout.
    start_waiting_hog 16
    start_busy_hog 14
    wait_for has_swapped_mib 16
    on_host move_to_b
    release_hog
    wait_hogs
    stop_client
}

trader t
lender a
guest in_guest
wait_for holds b '.leased_bytes == 0'
