#!/usr/bin/env bash
# The key is rotated and every lender restarted while the guest swaps, with two copies throughout.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/rotation.sh
. "$TESTS/lib/rotation.sh"

follow_key() {
    cp -p "$1.key" key
    reload t a b d
}

in_guest() {
    client --device /dev/nbd0 --size 64M --stretch 8M
    swap_on
    confine_mib 10
    start_waiting_hog 12
    start_busy_hog 11
    wait_for has_swapped_mib 12
    for step in add promote retire; do
        cat "/bin/$step.key" >/bin/key
        on_host follow_key "$step"
        rpctl --control /run/client.ctl reload
    done
    on_host restart_in_turn a b d
    release_hog
    wait_hogs
    ! grep 'health is now' /tmp/client.log || fail "the client's health changed"
    stop_client
}

MODE=remote-mirror
cp -p key old.key
prepare_keys
trader t --control t.ctl
for name in a b d; do
    lender $name
done
guest in_guest add.key promote.key retire.key
refused 1 'different cluster key' rptrader status --key old.key --traders "$TRADERS"
