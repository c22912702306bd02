#!/usr/bin/env bash
# The hogs also finish when nbd-client attaches the device through --socket --swap.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    client --socket /run/nbd.sock --swap --stretch 8M
    wait_for test -S /run/nbd.sock
    /bin/nbd-client -unix /run/nbd.sock /dev/nbd0 -block-size 4096
    swap_on
    outgrow_memory a b
    swapoff /dev/nbd0
    /bin/nbd-client -d /dev/nbd0
    stop_client
}

trader t
lender a
lender b
guest in_guest "$(command -v nbd-client)"
