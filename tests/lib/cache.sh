# shellcheck shell=bash
# The cache of client c.

# cache [OPTION...]
cache() {
    rpctl --control c.ctl cache "$@"
}

# resize_mib MIB: the command returns only when the budget is the new one.
resize_mib() {
    cache --size "$1M" --json | jq --exit-status ".budget_bytes == $1 * $MIB and (.resizing | not)"
}

# leave_dirty: unlike qemu-io, fio does not flush when it ends.
leave_dirty() {
    verify c --size 512k --bsrange 4k-4k --do_verify 0
    expect c '.cache.dirty_pages > 0'
}

# cache_is_busy: more pages go through it.
cache_is_busy() {
    local count='.cache | .writes + .hits + .misses'
    wait_for holds c "($count) > $(status c "$count") + 512"
}
