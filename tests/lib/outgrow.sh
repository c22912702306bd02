# shellcheck shell=bash
# The scenario of the plain swapping tests, for whichever guest is set up.

# shellcheck disable=SC2317 # the guest runs it
swap_and_outgrow() {
    client --device /dev/nbd0 --stretch 8M
    swap_on
    outgrow_memory a b
    swapoff /dev/nbd0
    stop_client
}

outgrow_scenario() {
    trader t
    lender a
    lender b
    guest swap_and_outgrow
    wait_for holds a '.leased_bytes == 0'
}
