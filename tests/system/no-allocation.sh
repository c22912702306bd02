#!/usr/bin/env bash
# From the first page on, paging makes no heap allocation in the client or the lender.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

counting=$BUILD/tests/tools/preload_allocations.so
trader t
PRELOAD=$counting lender a --poll 1h # an advert goes over TLS, which does allocate
PRELOAD=$counting client c --report 1h # and so does a report

allocations() {
    od -An -td8 "allocations.${pid[$1]}"
}

# Start-up ends with an advert and with connections closing, so wait for a quiet moment.
settled() {
    client_before=$(allocations c) lender_before=$(allocations a)
    sleep 0.5
    (($(allocations c) == client_before && $(allocations a) == lender_before))
}
wait_for settled

verify c --bsrange 512-1M
verify c --bsrange 4k-4k --size 16M --buffer_compress_percentage 50 --refill_buffers
io c 'discard 0 32M' 'read -P 0 0 32M' 'write -P 1 0 32M' 'read -P 1 0 32M'
check "$(allocations c) == $client_before" "the client's allocations"
check "$(allocations a) == $lender_before" "the lender's allocations"

# The control: a status report allocates, and the counter sees it.
stores_mib 16 a
expect c '.health == "healthy"'
check "$(allocations c) > $client_before" "the client's allocations after a report"
check "$(allocations a) > $lender_before" "the lender's allocations after a report"
