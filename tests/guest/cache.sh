#!/usr/bin/env bash
# Under live swap the cache grows and shrinks, one lender is emptied and another is killed, and
# every word comes back right.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

revoke_a() {
    stores_mib 1 a
    lender c
    rpctl --control a.ctl revoke --timeout 60s
    expect a '.leased_bytes == 0'
}

kill_b() {
    stores_mib 1 b
    lender d
    crash b
}

in_guest() {
    client --device /dev/nbd0 --size 64M --stretch 16M --cache 2M
    swap_on
    confine_mib 8

    start_waiting_hog 10
    start_busy_hog 10
    wait_for has_swapped_mib 10
    rpctl --control /run/client.ctl cache --size 8M | grep 'of 8 MiB.*dirty$'
    on_host revoke_a
    on_host kill_b
    rpctl --control /run/client.ctl cache --size 2M | grep 'of 2 MiB.*dirty$'
    wait_for grep 'health is now healthy' /tmp/client.log
    release_hog
    wait_hogs
    rpctl --control /run/client.ctl cache | tee /tmp/cache.out
    grep -Eq '^reads: [1-9][0-9]* hits, .* [1-9][0-9]* misses' /tmp/cache.out ||
        fail "the cache did not both hit and miss"
    stop_client
}

MODE=remote-mirror
trader t
lender a
lender b
guest in_guest
