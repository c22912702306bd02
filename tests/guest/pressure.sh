#!/usr/bin/env bash
# The kernel's reports of memory pressure reach the event loop, with or without privileges.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    chmod 755 /
    cd /sys/fs/cgroup
    echo +memory >cgroup.subtree_control
    mkdir watchers tight
    echo 8M >tight/memory.high
    echo 0 >watchers/cgroup.procs
    for uid in 0 65534; do
        pressed $uid >/tmp/$uid.log &
        echo "$!" >>/tmp/watchers
        wait_for grep watching /tmp/$uid.log
    done
    echo 0 >cgroup.procs
    ! grep pressed /tmp/*.log || fail "pressure on an idle host"

    # The trigger of a removed cgroup must not keep the loop spinning.
    while read -r watcher; do
        echo "$watcher" >cgroup.procs
    done </tmp/watchers
    rmdir watchers
    sleep 0.5
    before=$(grep -c . /tmp/0.log)
    [ "$before" -le 3 ] || fail "$before reports after the cgroup was removed"

    (echo 0 >tight/cgroup.procs && exec hog 32 1) &
    WAIT_S=15 wait_for grep pressed /tmp/65534.log
    [ "$(grep -c . /tmp/0.log)" -gt "$before" ] || fail "root heard of no pressure"
}

GUEST_KERNEL=6.12 guest in_guest "$BUILD/tests/tools/pressed"
