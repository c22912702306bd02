#!/usr/bin/env bash
# Revoked pages of old and new clients go from lender to lender: old to new, new to new, new to old
# and old to old. Each order comes from an rpctl of the other age.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/compat.sh
. "$TESTS/lib/compat.sh"

# hand_over FROM RPCTL_AGE TO TO_AGE
hand_over() {
    launch "$4" lender "$3"
    forwards "$1" "$3" aged "$2" rpctl --control "$1.ctl" revoke
    expect "$1" '.leased_bytes == 0 and .stored_bytes == 0'
}

launch old trader s
launch new trader t
launch old lender a
busy_clients
hand_over a new b new
hand_over b old c new
hand_over c old d old
hand_over d new e old

# An upgrade: an old lender drains into a new one as it stops.
aged old rpctl --control b.ctl resume
wait_for holds traders 'any(.lenders[]; .name == "b" and .advertised_bytes > 0)'
stop e
clients_are_well
clients_stop
