#!/usr/bin/env bash
# A disk that is full, failing or stuck degrades the client, which says why, loses nothing that
# its lender holds, and is healthy again once the disk is. The disk then has every page.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/disk.sh
. "$TESTS/lib/disk.sh"

# suffer NAME DISK STATE MESSAGE: break_NAME and mend_NAME bring the fault and take it away.
suffer() {
    lender "$1-l"
    client "$1" --mode local-mirror --size 8M --stretch 4M --dead-after 1s --disk "$2"
    "break_$1"
    verify "$1"
    fill "$1" 8M
    intact "$1"
    wait_for holds "$1" ".health == \"degraded\" and .disk.state == \"$3\" and .lost_pages == 0"
    logged "$1" "$4"

    "mend_$1"
    wait_for holds "$1" '.health == "healthy" and .disk.state == "working"'
    crash "$1-l"
    intact "$1"
    stop "$1"
    cat "$1.log"
}

# As on thin storage, the room that was reserved turns out not to be there.
break_full() {
    fallocate --punch-hole --offset 64K --length 32M files/disk
    if cat /dev/zero >files/ballast 2>/dev/null; then
        fail "the file system did not fill"
    fi
}

mend_full() {
    rm files/ballast
}

break_shrunk() {
    truncate --size 1M device
    losetup --set-capacity "$loop"
}

mend_shrunk() {
    truncate --size 20M device
    losetup --set-capacity "$loop"
}

break_stuck() {
    touch disk.stuck
}

mend_stuck() {
    rm disk.stuck
}

trader t
small_file_system files 40M
suffer full files/disk failing 'disk.*No space left'
truncate --size 20M device
loop_device device
suffer shrunk "$loop" failing 'disk.*(No space left|Input/output error)'
stuck=$BUILD/tests/tools/preload_stuck_disk.so
PRELOAD=$stuck suffer stuck stuck.disk stalled 'disk.*stopped answering'

# A client does not wait for a stuck disk when it is told to stop.
PRELOAD=$stuck client c --mode local --size 4M --dead-after 100ms --disk stuck.disk
break_stuck
fill c 64K
wait_for holds c '.disk.state == "stalled"'
stop c
