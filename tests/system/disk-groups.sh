#!/usr/bin/env bash
# Consecutive pages go to the disk, and come back, in far fewer I/Os than there are pages.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

PAGES=4096

# groups NAME REQUEST_SIZE [OPTION...]: write and read the device in order, a request at a time.
groups() {
    local copy=(nbdcopy --synchronous --connections 1 --request-size "$2") reads writes
    client "$1" --mode local --size 16M --disk "$1.disk" "${@:3}"
    "${copy[@]}" --flush data "$(uri "$1")"
    wait_for holds "$1" '.disk.buffered_pages == 0'
    "${copy[@]}" "$(uri "$1")" - | cmp - data
    writes=$(status "$1" .disk.writes) reads=$(status "$1" .disk.reads)
    echo "$1: $PAGES pages took $writes writes and $reads reads"
    check "$writes > 0 && $writes <= PAGES / 4" "writes to the disk"
    check "$reads > 0 && $reads <= PAGES / 4" "reads from the disk"
    check "$(memory_bytes "$1" VmHWM) <= 32 * MIB" "the client's memory"
    stop "$1"
}

trader t
head -c $((PAGES * 4096)) /dev/urandom >data
groups plain 262144
groups cached 4096 --cache 4M
