#!/usr/bin/env bash
# However its device was attached, the client turns the I/O scheduler off, and does so again when
# someone sets one while requests are in flight. It leaves other devices alone.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    resists_change() {
        wait_for has_scheduler none
        touch /tmp/reading
        while [ -e /tmp/reading ]; do dd if=/dev/nbd0 bs=1M iflag=direct status=none; done |
            cat >/dev/null &
        reader=$!
        echo mq-deadline >/sys/block/nbd0/queue/scheduler
        wait_for has_scheduler none
        # A write through another network namespace's /sys raises no event in ours.
        unshare -nm sh -c 'mount -t sysfs sys /mnt
            echo mq-deadline >/mnt/block/nbd0/queue/scheduler'
        wait_for has_scheduler none
        rm /tmp/reading
        wait $reader
        has_scheduler mq-deadline nbd1 || fail "it changed another's device"
    }

    attach() {
        wait_for test -S /run/nbd.sock
        echo mq-deadline >/sys/block/nbd0/queue/scheduler
        /bin/nbd-client -unix /run/nbd.sock /dev/nbd0 -block-size 4096 "$@"
        wait_for attached
    }

    detach() {
        /bin/nbd-client -d /dev/nbd0
        wait_for detached
    }

    mkdir /mnt
    rpclient_command -- --socket /run/other.sock --size 8M --control /run/other.ctl \
        --name other 2>/tmp/other.log &
    wait_for test -S /run/other.sock
    /bin/nbd-client -unix /run/other.sock /dev/nbd1

    client --device /dev/nbd0 --size 8M
    wait_for attached
    resists_change
    stop_client

    client --socket /run/nbd.sock --swap --size 8M
    for route in '' -nonetlink; do
        attach $route
        resists_change
        detach
    done
    stop_client

    # From a PID namespace, it cannot tell which device is its own until that is swap.
    rpclient_command unshare -pf -- --socket /run/nbd.sock --swap --size 8M 2>/tmp/client.log &
    attach
    swap_on
    resists_change
}

trader t
lender a
GUEST_KERNEL=6.12 guest in_guest "$(command -v nbd-client)"
