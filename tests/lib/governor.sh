# shellcheck shell=bash
# A guest that swaps to a lender here, with rpgovernor in it. Its half is tests/guest/governor.

# governor_guest FUNCTION [FILE...]
governor_guest() {
    [[ -v pid[t] ]] || trader t
    [[ ! -v pid[a] ]] || crash a # with the leases of the last guest
    lender a
    # The programs then stay in memory, so that the machine has only the jobs' pages to take.
    GUEST_ARGUMENTS="rootfstype=ramfs ${GUEST_ARGUMENTS-}" \
        guest "$1" "$TESTS/guest/governor" "$BUILD/bin/rpgovernor" "$BUILD/tests/tools/job" "${@:2}"
}
