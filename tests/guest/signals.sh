#!/usr/bin/env bash
# On Debian's ordinary Linux 6.12, programs swap while they take signals, fork and are killed. Only
# those that are killed end early, and all that they check is intact.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

# The kernel's fault needs a signal to arrive while the NBD socket is full.
slow_link() {
    tc qdisc add dev to-a root tbf rate 12mbit burst 72kb limit 4mb
}

fast_link() {
    tc qdisc delete dev to-a root
}

in_guest() {
    swapped_in() { sed -n 's/^pswpin //p' /proc/vmstat; }
    still_connected() { ! dmesg | grep -E 'Double reply|Dead connection' || fail "NBD broke"; }

    has_scheduler mq-deadline || fail "this is not the kernel that users have"
    client --device /dev/nbd0 --size 192M
    swap_on
    leave_mib 16

    on_host slow_link
    for signal in TERM KILL TERM INT TERM KILL; do
        status=0
        timeout -s $signal 3 hog -t 60 99 || status=$?
        [ "$(kill -l $status)" = $signal ] || fail "a hog exited with status $status"
        still_connected
    done
    on_host fast_link

    hog -t -j 40 1 &
    hogs=$!
    hog -t -f 20 1 &
    hogs="$hogs $!"
    wait_hogs
    [ "$(swapped_in)" -gt 2000 ] || fail "too few of the hogs' pages came back"

    before=$(swapped_in)
    cd /tmp
    # Pages move slowly under emulation, so a cgroup makes a small load swap. A round of rand-sum
    # writes a worker's 8 MiB and then checks it, and counts as four operations.
    echo +memory >/sys/fs/cgroup/cgroup.subtree_control
    mkdir /sys/fs/cgroup/small
    echo 12M >/sys/fs/cgroup/small/memory.high
    (
        echo 0 >/sys/fs/cgroup/small/cgroup.procs
        exec stress-ng --verify --oomable --metrics-brief --vm 2 --vm-bytes 16M --vm-keep \
            --vm-method rand-sum --vm-ops 10 --mmap 1 --mmap-bytes 1M --mmap-ops 2 \
            --fork 1 --fork-ops 40 --timer 1 --timer-freq 200 --timer-ops 1000
    )
    [ $(($(swapped_in) - before)) -gt 1000 ] || fail "too few of stress-ng's pages came back"
    hogs=
    wait_hogs
    still_connected
    grep '^pswp' /proc/vmstat
}

trader t
lender a
GUEST_KERNEL=6.12 GUEST_MIB=256 guest in_guest "$(command -v stress-ng)"
