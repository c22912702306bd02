#!/usr/bin/env bash
# The client stays within 32 MiB plus 0.25% of its device, and a lender within 16 MiB plus 1.15
# times what it stores, also after the pages have changed size or gone.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

lender_within_bound() {
    local resident stored
    resident=$(memory_bytes a VmRSS) stored=$(status a .stored_bytes)
    echo "lender: $resident bytes resident, $stored stored"
    ((resident <= stored * 115 / 100 + 16 * MIB))
}

client_within_bound() {
    local peak size
    peak=$(memory_bytes "$1" VmHWM) size=$(status "$1" .size_bytes)
    echo "client: $peak bytes resident at most, for a device of $size"
    ((peak <= 32 * MIB + size / 400))
}

trader t
lender a --lend-max 2G
client c --size 1G
lender_within_bound

verify c --size 256M --do_verify 0
stores_mib 250 a
lender_within_bound
for percent in 50 90 20; do
    verify c --size 256M --verify 0 --refill_buffers --buffer_compress_percentage "$percent" \
        --buffer_compress_chunk 4k
    lender_within_bound
done

verify c --size 256M --verify 0 --rw randtrim --bsrange 4k-4k --io_size 192M
lender_within_bound
io c 'discard 0 1G'
wait_for holds a '.stored_bytes == 0'
lender_within_bound

# The largest requests, on several connections at once.
verify c --bsrange 32M-32M --iodepth 2 --numjobs 4 --size 64M --offset_increment 256M
client_within_bound c
