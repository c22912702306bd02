#!/usr/bin/env bash
# On Linux 6.1, librpswap keeps every word for root and for an ordinary user, and gives SIGBUS once
# its server has gone.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    uri='nbd+unix:///?socket=/tmp/client.nbd'
    echo 'nobody:x:65534:65534::/:/sbin/sh' >/etc/passwd
    chmod 755 /
    client --socket /tmp/client.nbd --size 8M --stretch 4M
    wait_for chown 65534 /tmp/client.nbd
    churn "$uri" mru 1 100
    su nobody -c "/bin/churn '$uri' lru 2 200"

    churn "$uri" auto 3 1 /tmp >/tmp/churn.log &
    program=$!
    wait_for grep mapped /tmp/churn.log
    # shellcheck disable=SC2154 # tests/guest/init sets it
    kill -KILL "$client"
    status=0
    wait $program || status=$?
    [ $status = 135 ] || fail "the program's status is $status, and not that of SIGBUS"
}

trader t
lender a
GUEST_KERNEL=6.1 GUEST_CPUS=2 GUEST_MIB=384 guest in_guest "$BUILD/tests/tools/churn"
