#!/usr/bin/env bash
# The mirrors of old and new clients are repaired from the survivor: old to new, new to new, new to
# old and old to old. Then each client is restarted as one of the other age.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/compat.sh
. "$TESTS/lib/compat.sh"

# replace VICTIM SURVIVOR SPARE SPARE_AGE
replace() {
    launch "$4" lender "$3"
    forwards "$2" "$3" crash "$1"
}

MODE=remote-mirror
launch old trader s
launch new trader t
launch old lender a
launch new lender b
busy_clients
clients_are_well
replace b a c new
replace a c d new
replace c d e old
replace d e f old

launch new lender g
forwards f g crash e
for age in old new; do
    stop_verifying $age
    crash $age
done
# Lenders know a client across an upgrade or a downgrade, and so free what it held before.
launch new client old --size 2M --stretch 2M
launch old client new --size 2M --stretch 2M
for name in f g; do
    wait_for holds $name ".leased_bytes == 4 * $MIB and .stored_bytes == 0"
done
