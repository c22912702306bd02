#!/usr/bin/env bash
# The cache costs its budget and no more, gives it back, and pages without a heap allocation.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/allocations.sh
. "$TESTS/lib/allocations.sh"
# shellcheck source=tests/lib/cache.sh
. "$TESTS/lib/cache.sh"

# within FIELD BUDGET_MIB
within() {
    local bytes
    bytes=$(memory_bytes c "$1")
    echo "$1 is $bytes bytes with a budget of $2 MiB"
    check "$bytes <= 32 * $MIB + 128 * $MIB / 400 + $2 * $MIB" "the client's $1"
}

trader t
lender a
PRELOAD=$BUILD/tests/tools/preload_allocations.so client c --size 128M --cache 64M --report 1h

wait_for settled
verify c --bsrange 512-1M
verify c --bsrange 4k-4k --size 16M --buffer_compress_percentage 50 --refill_buffers
io c 'discard 0 8M' 'read -P 0 0 8M' 'write -P 1 0 8M' 'read -P 1 0 8M'
check "$(allocations) == $before" "the client's allocations"
expect c ".cache | .used_bytes > 32 * $MIB and .used_bytes <= 64 * $MIB and .prefetched > 0"
check "$(allocations) > $before" "the allocations after a report, which is the control"
within VmHWM 64

full=$(memory_bytes c VmRSS)
resize_mib 8
within VmRSS 8
check "$full - $(memory_bytes c VmRSS) >= 55 * $MIB" "memory given back by a shrink of 56 MiB"
resize_mib 0
within VmRSS 0
check "$full - $(memory_bytes c VmRSS) >= 63 * $MIB" "memory given back by turning it off"
