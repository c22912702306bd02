#!/usr/bin/env bash
# The client sets up all six protections, and refuses to start, naming the cure, when it lacks one
# or its device is missing or busy.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    doctor_finds() {
        rpctl doctor --mode local --control /run/client.ctl >/tmp/doctor.log || true
        grep -E "$1" /tmp/doctor.log || fail "the doctor did not find '$1'"
    }

    reserve=/proc/sys/vm/min_free_kbytes
    default_kib=$(cat $reserve)

    refused 'nbd99' -- --device /dev/nbd99
    refused CAP_SYS_RESOURCE /bin/setpriv --bounding-set -sys_resource -- --device /dev/nbd0
    refused CAP_SYS_NICE /bin/setpriv --bounding-set -sys_nice -- --device /dev/nbd0
    refused CAP_IPC_LOCK /bin/setpriv --bounding-set -ipc_lock -- --socket /run/nbd.sock --swap
    echo "$default_kib" >$reserve
    mount -o bind /proc/sys /proc/sys
    mount -o remount,bind,ro /proc/sys
    refused 'sysctl.*min_free_kbytes' -- --device /dev/nbd0
    umount /proc/sys
    mount -o remount,bind,ro /sys
    refused 'echo none >/sys/block/nbd0/' -- --device /dev/nbd0
    refused 'echo none >/sys/block/nbd' -- --socket /run/nbd.sock --swap
    mount -o remount,bind,rw /sys
    has_scheduler mq-deadline

    client --device /dev/nbd0
    wait_for attached
    grep min_free_kbytes /tmp/client.log
    # shellcheck disable=SC2154 # guest/init sets $client
    process=/proc/$client
    [ "$(cat $reserve)" -ge 8192 ] || fail "the reserve is too small"
    grep -qx -- -1000 "$process/oom_score_adj" || fail "the OOM killer may choose it"
    grep -q '^VmLck:.*[1-9]' "$process/status" || fail "its memory is not locked"
    [ "$(cut -d ' ' -f 41 "$process/stat")" = 1 ] || fail "it is not SCHED_FIFO"
    flags=$(cut -d ' ' -f 9 "$process/stat")
    [ $((flags & 0x80000)) != 0 ] || fail "it is no I/O flusher" # PF_MEMALLOC_NOIO
    has_scheduler none || fail "the device has an I/O scheduler"

    doctor_finds '^ok +scheduler: /dev/nbd0 has none'

    # A second client leaves the first one's device, data and leases alone.
    dd if=/bin/busybox of=/dev/nbd0 bs=64k count=16 oflag=direct
    refused 'nbd0.*(busy|in use)' -- --device /dev/nbd0 --control /run/second.ctl
    cmp -n 1048576 /bin/busybox /dev/nbd0
    stop_client

    # The doctor sees a scheduler that the client cannot undo, and a client that has died.
    client --device /dev/nbd0
    swap_on
    mount -o remount,bind,ro /sys
    unshare -m sh -c 'mount -o remount,bind,rw /sys
        echo mq-deadline >/sys/block/nbd0/queue/scheduler'
    wait_for grep 'cannot turn.*scheduler off' /tmp/client.log
    doctor_finds '^FAILED +scheduler: .*echo none'
    mount -o remount,bind,rw /sys
    wait_for has_scheduler none
    # shellcheck disable=SC2046
    kill -KILL $(pidof rpswap-watchdog rpclient)
    wait
    doctor_finds '^FAILED +swap: the rpclient of /dev/nbd0 has died'
    swapoff /dev/nbd0
    /bin/nbd-client -d /dev/nbd0
    wait_for detached

    rmmod nbd
    refused 'modprobe nbd' -- --device /dev/nbd0
}

trader t
lender a --lend-max 1G
guest in_guest "$(command -v setpriv)" "$(command -v nbd-client)"
