#!/usr/bin/env bash
# fio verifies blocks from 512 bytes to 4 MiB, and then four connections at once.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
lender b
client c --size 64M --stretch 4M

verify c --bsrange 512-512 --size 4M
verify c --bsrange 512-64k --size 32M
verify c --bsrange 4k-4k --size 32M --iodepth 128
verify c --bsrange 4M-4M
verify c --bsrange 512-4M
verify c --rw randrw --buffer_compress_percentage 50 --refill_buffers
verify c --numjobs 4 --size 16M --offset_increment 16M
expect c '.health == "healthy"'
