#!/usr/bin/env bash
# A lender gives way in time to a program that outgrows its host's RAM.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/growth.sh
. "$TESTS/lib/growth.sh"

# shellcheck disable=SC2034,SC2317 # the guest uses these
in_guest() {
    # shellcheck source=/dev/null
    . /bin/growth
    measure() {
        { read -r _ total _ && read -r _ && read -r _ available _; } </proc/meminfo
        used=$((total - available))
    }
    outgrow_lender
}

growth_scenario in_guest
