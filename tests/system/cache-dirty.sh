#!/usr/bin/env bash
# FLUSH and FUA leave nothing dirty, and a shrink waits for a lender rather than lose a page.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/cache.sh
. "$TESTS/lib/cache.sh"

# cleaned_by COMMAND: qemu-io stays open meanwhile, since it flushes as it closes. Its read shows
# that COMMAND has returned.
cleaned_by() {
    local reads
    leave_dirty
    reads=$(status c '.cache | .hits + .misses')
    start qemu qemu-io --format raw --cache writeback -c 'write 8M 4k' -c "$1" -c 'read 32M 4k' \
        -c 'sleep 60000' "$(uri c)"
    wait_for holds c ".cache | .hits + .misses > $reads"
    expect c '.cache.dirty_pages == 0'
    crash qemu
}

trader t
lender a
client c --cache 8M
cleaned_by flush
cleaned_by 'write -f 9M 64k'

freeze a
leave_dirty
start shrink cache --size 0
wait_for logged shrink 'waiting for the lenders or the disk to take dirty pages'
refused 1 'still being resized' cache --size 4M
expect c '.cache | .resizing and .dirty_pages > 0'
thaw a
finish shrink
logged shrink 'the cache is off'
verify c --size 512k --bsrange 4k-4k --verify_only
