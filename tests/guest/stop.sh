#!/usr/bin/env bash
# However its device was attached, the client stops only once it is out of use, and leaves other
# swap alone. A disconnect from outside is a failure.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

# shellcheck disable=SC2154 # guest/init sets $client
in_guest() {
    rpclient_command -- --device /dev/nbd1 --size 8M --control /run/other.ctl 2>/tmp/other.log &
    other=$!
    wait_for grep serving /tmp/other.log
    mkswap /dev/nbd1 >/dev/null
    swapon /dev/nbd1
    for route in '' -nonetlink; do
        client --socket /run/nbd.sock --swap
        wait_for test -S /run/nbd.sock
        /bin/nbd-client -unix /run/nbd.sock /dev/nbd0 -block-size 4096 $route
        swap_on
        stop_client
        cat /tmp/client.log
        grep -q nbd1 /proc/swaps || fail "it turned off another's swap"
        if grep nbd0 /proc/swaps; then fail "swap is still on"; fi
        /bin/nbd-client -d /dev/nbd0 || true
        wait_for detached
    done
    swapoff /dev/nbd1
    /bin/nbd-client -d /dev/nbd1
    if wait "$other"; then fail "a disconnect passed for success"; fi
    grep 'disconnected from outside' /tmp/other.log

    # More is in swap than fits in memory, until the ballast goes.
    client --device /dev/nbd0
    swap_on
    # SIGHUP, SIGQUIT, SIGTSTP, SIGTTIN and SIGTTOU are ignored.
    ignored=0x$(awk '$1 == "SigIgn:" { print $2 }' "/proc/$client/status")
    [ $((ignored & 0x380005)) = $((0x380005)) ] || fail "a terminal can stop the client"
    mkdir /ballast
    mount -t tmpfs -o size=200M tmpfs /ballast
    dd if=/dev/zero of=/ballast/zeros bs=1M count=180
    kill "$client"
    wait_for grep 'do not fit in memory' /tmp/client.log
    grep -q nbd0 /proc/swaps || fail "swap is off"
    umount /ballast
    wait "$client" || fail "rpclient exited with status $?"
    detached || fail "the device is still attached"
    cat /tmp/client.log
}

trader t
lender a --lend-max 1G
guest in_guest "$(command -v nbd-client)"
