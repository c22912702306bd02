#!/usr/bin/env bash
# Mode local needs no trader and no key, makes its own file, and writes nothing to it in the clear.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

start c rpclient --key absent --mode local --size 32M --disk c.disk --control c.ctl --socket c.nbd
wait_for nbdinfo --size "$(uri c)"
check "$(stat --format %a c.disk) == 600" "the file's mode"
check "$(stat --format '%b * %B >= %s && %s >= 32 * MIB' c.disk)" "the room reserved"

verify c --bsrange 512-1M
verify c --size 8M --bsrange 4k-4k --buffer_compress_percentage 50 --refill_buffers
io c 'discard 0 8M' 'read -P 0 0 8M'
expect c '.health == "healthy" and .disk.path == "c.disk" and .disk.reads > 0'

# lz4 leaves the first copy of the marker in each page as it is, so only sealing can hide it.
printf %s SECRET-6b1f0c9e2d >marker
head -c 1000 /dev/urandom | cat marker - >compressible
head -c 4000 /dev/urandom | cat marker - >incompressible
truncate --size 4k compressible incompressible
for _ in {1..512}; do cat compressible incompressible; done >c.data
nbdcopy c.data "$(uri c)"
intact c
check "$(fincore --bytes --noheadings --output RES c.disk) == 0" "bytes in the page cache"
check "$(memory_bytes c VmHWM) <= 32 * MIB" "the client's memory"
stop c
grep -qa 'rpswap disk' c.disk # the control: the search finds what is there in the clear
check "$(grep -caFf marker c.disk || true) == 0" "markers on the disk"
