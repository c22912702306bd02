# shellcheck shell=bash
# A lender in the guest holds 24 MiB for a client outside, until a program beside it needs them.
# The guest's half is tests/guest/growth.

# The second lender comes last, so that every page starts in the guest.
borrow_from_guest() {
    wait_for holds traders 'any(.lenders[]; .advertised_bytes > 0)'
    client c --size 24M --stretch 4M
    fill c 24M
    lender b
}

check_moved() {
    stores_mib 12 b
    intact c
}

# growth_scenario FUNCTION
growth_scenario() {
    trader t
    guest "$1" "$TESTS/guest/growth" "$BUILD/bin/rpsrvd" "$BUILD/tests/tools/grow"
}
