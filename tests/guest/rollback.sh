#!/usr/bin/env bash
# A client's machine is rolled back to one snapshot twice: after one write, and after many. Each
# run reads its own write, never another run's, and says what has happened.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

# QEMU takes commands in order, so the answer to the second shows that the first is done.
monitor() {
    local before
    before=$(grep -c 'VM status' monitor.log || true)
    printf '%s\ninfo status\n' "$1" >monitor.in
    wait_for has_answered $((before + 1))
}

has_answered() {
    (($(grep -c 'VM status' monitor.log) >= $1))
}

# The guest is waiting for a line when it is saved, and so again after each restore.
# shellcheck disable=SC2154 # `guest` sets it
save() {
    monitor 'savevm snapshot'
    printf first >&"$keyboard"
}

restore() {
    monitor 'loadvm snapshot'
    printf %s "$1" >&"$keyboard"
}

in_guest() {
    put() {
        yes "$2" | head -c 4096 >/tmp/page
        dd if=/tmp/page of=/dev/nbd0 bs=4k seek="$1" oflag=direct status=none
    }
    got() {
        dd if=/dev/nbd0 bs=4k skip="$1" count=1 iflag=direct status=none | head -n 1
    }

    client --device /dev/nbd0 --size 16M
    wait_for attached
    put 6 before
    put 9 before
    echo "GUEST-CALL save"
    read -r run </dev/console
    put 5 "$run"
    [ "$(got 5)" = "$run" ] || fail "the $run run does not read its own write"
    [ "$run" != first ] || on_host restore second

    wait_for grep -q 'rolled back to a snapshot' /tmp/client.log
    [ "$(got 9)" = before ] || fail "a page that no run changed is lost"
    if [ "$run" = second ]; then
        put 6 second
        dd if=/dev/urandom of=/dev/nbd0 bs=64k seek=16 count=64 oflag=direct status=none
        on_host restore third
    fi
    [ -z "$(got 6)" ] || fail "a page that the second run changed is no error"
    rpctl --control /run/client.ctl status | grep 'cause: this machine was rolled back'
}

MODE=remote-mirror
trader t
lender a
lender b
qemu-img create -q -f qcow2 snapshots 1M
mkfifo monitor.in monitor.out
start monitor cat 3<>monitor.out /dev/fd/3
GUEST_OPTIONS='-drive if=none,file=snapshots -monitor pipe:monitor' guest in_guest
logged a 'rolled back or cloned; the copy that is running' || fail "the lender does not say so"
