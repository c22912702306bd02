#!/usr/bin/env bash
# A page that changed in a lender's memory is read from the other copy, and repaired.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"
# shellcheck source=tests/lib/damage.sh
. "$TESTS/lib/damage.sh"

# A read may be hedged, and answered from the good copy before the damage is seen.
finds_damage() {
    intact c || fail "a read failed, or gave the damaged page"
    holds c '.bad_pages == 1'
}

offloads_off c
mirrored_client
fill c 1M
intact c
reader=a other=b
if [[ $MODE == remote-mirror ]] && holds b ".reads > $(status a .reads)"; then
    reader=b other=a
fi

write_and_damage c $reader 0
dd if=page of=c.data conv=notrunc status=none
writes=$(status $reader .writes)
wait_for finds_damage
logged c "lender $reader .*damaged"
wait_for holds $reader ".writes > $writes"
wait_for holds c '.health == "healthy"'

# With the other copy gone, only the repaired one can answer.
if [[ $MODE == remote-mirror ]]; then crash $other; else shred --iterations 1 c.disk; fi
intact c
expect c '.bad_pages == 1 and .read_errors + .lost_pages == 0'
