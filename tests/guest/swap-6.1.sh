#!/usr/bin/env bash
# On Linux 6.1 with one CPU, four hogs that need 1.5 times the guest's RAM finish intact.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    client --device /dev/nbd0
    swap_on
    outgrow_memory a b
    swapoff /dev/nbd0
    stop_client
}

trader t
lender a
lender b
GUEST_KERNEL=6.1 GUEST_CPUS=1 guest in_guest
wait_for holds a '.leased_bytes == 0'
