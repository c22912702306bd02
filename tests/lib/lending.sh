# shellcheck shell=bash
# A lender in the guest judges its host, and lends to a client outside.
# The guest's half is tests/guest/lending.

# lend_from_guest SIZE: the second lender comes last, so that every page starts in the guest.
lend_from_guest() {
    wait_for holds traders 'any(.lenders[]; .advertised_bytes > 0)'
    client c --size "$1" --stretch 4M --dead-after 20s
    fill c "$1"
    lender b
}

check_withdrawn() {
    wait_for holds traders 'any(.lenders[]; .name == "guest" and .advertised_bytes == 0)'
}

# lending_scenario FUNCTION [FILE...]
lending_scenario() {
    trader t
    truncate --size 400M disk
    GUEST_DISK=$PWD/disk guest "$1" "$TESTS/guest/lending" "$BUILD/bin/rpsrvd" \
        "$BUILD/tests/tools/scan" "${@:2}"
}
