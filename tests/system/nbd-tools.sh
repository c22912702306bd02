#!/usr/bin/env bash
# nbdinfo, nbdcopy and qemu-io work against --socket. Unwritten and trimmed blocks read as zeros.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
client c --size 128M
expect c ".health == \"healthy\" and .size_bytes == 128 * $MIB"

check "$(nbdinfo --size "$(uri c)") == 128 * MIB" "the size"
nbdinfo --list "$(uri c)"
for ability in write trim zero flush fua multi-conn; do
    nbdinfo --can "$ability" "$(uri c)"
done
io c 'read -P 0 0 128M'

fill c 80M
intact c
stores_mib 80 a

# Ranges that start and end inside pages, and that cross from one stretch to the next.
io c 'write -P 1 48M 32M' 'write -P 2 67108000 5000' 'flush' \
    'read -P 1 48M 16776352' 'read -P 2 67108000 5000' 'read -P 1 67113000 1M'
io c 'write -P 3 0 1M' 'write -z 1000 10000' \
    'read -P 3 0 1000' 'read -P 0 1000 10000' 'read -P 3 11000 10000'
io c 'discard 8k 16k' 'read -P 0 8k 16k' 'read -P 3 24k 4k'

io c 'discard 0 128M' 'read -P 0 0 128M'
wait_for holds a '.stored_bytes == 0'

stop c
wait_for holds a '.leased_bytes == 0'
stop a
wait_for holds traders '.lenders == []'
stop t
