#!/usr/bin/env bash
# Under fio, a lender hands 256 MiB straight to another, and falls back to its idle size.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

link_bytes() {
    on "$1" cat /sys/class/net/eth0/statistics/{rx,tx}_bytes | jq --slurp add
}

trader t
lender a
idle=$(memory_bytes a VmRSS)
client c --size 272M --stretch 16M
fill c 256M
stores_mib 256 a
lender b

# fio is paced, so that its own traffic cannot hide that of the move.
reads=$(status c .reads)
start_verifying c --offset 256M --size 256k --bsrange 4k-4k --iodepth 1 --rate_iops 500
wait_for holds c ".reads > $reads"
before=$(link_bytes c)
rpctl --control a.ctl revoke | tee revoke.out
carried=$(($(link_bytes c) - before))
stop_verifying c

resident=$(memory_bytes a VmRSS)
echo "the client's link carried $carried bytes; the lender has $resident resident, $idle when idle"
check "$carried < 64 * $MIB" "bytes through the client"
check "$resident < $idle + 4 * $MIB" "the lender's resident memory"
grep -q '^Took back 272 MiB' revoke.out
expect a '.leased_bytes == 0 and .stored_bytes == 0 and .advertised_bytes == 0'
stores_mib 256 b
intact c

# And back again, with fio at full speed all over the device.
rpctl --control a.ctl resume
wait_for holds traders 'any(.lenders[]; .name == "a" and .advertised_bytes > 0)'
writes=$(status c .writes)
start_verifying c --io_size 64M
wait_for holds c ".writes > $writes"
rpctl --control b.ctl revoke
stop_verifying c
expect b '.leased_bytes == 0'
expect c '.health == "healthy" and .read_errors + .write_errors + .lost_pages == 0'
