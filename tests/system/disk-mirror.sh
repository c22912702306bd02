#!/usr/bin/env bash
# In mode local-mirror the lender serves and the disk has a copy of all, at no heap allocation.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/allocations.sh
. "$TESTS/lib/allocations.sh"

trader t
lender a
PRELOAD=$BUILD/tests/tools/preload_allocations.so client c --mode local-mirror --size 16M --disk c.disk \
    --report 1h

pages_without_allocating() {
    wait_for settled
    verify c --bsrange 512-1M
    check "$(allocations) == $before" "the client's allocations"
    expect c '.health == "healthy" and .disk.writes >= 4096 / 64'
    check "$(allocations) > $before" "the allocations after a report, which is the control"
}

pages_without_allocating
stores_mib 15 a
fill c 16M
crash a
intact c
wait_for holds c '.health == "degraded" and .lost_pages == 0 and .disk.reads > 0'
stop c

PRELOAD=$BUILD/tests/tools/preload_allocations.so client c --mode local --size 16M --disk c.disk
pages_without_allocating
