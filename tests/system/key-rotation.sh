#!/usr/bin/env bash
# The key is rotated and every lender restarted while fio verifies. The client never has fewer than
# two copies, and the old key is then refused.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/rotation.sh
. "$TESTS/lib/rotation.sh"

MODE=remote-mirror
cp -p key old.key
trader t --control t.ctl
for name in a b d; do
    lender $name
done
client c --size 16M --stretch 2M
fill c 8M
start_verifying c --offset 8M --bsrange 4k-32k --rate 8M

key_step add t a b d c
key_step promote c d b a t
key_step retire a t c b d
! grep 'retired' ./*.log || fail "a session still had the old key"
restart_in_turn a b d

stop_verifying c
intact c
! logged c 'health is now' || fail "the client's health changed"
expect c '.health == "healthy" and .read_errors + .write_errors + .lost_pages + .bad_pages == 0'
refused 1 'different cluster key' rptrader status --key old.key --traders "$TRADERS"
refused 1 'different cluster key' rptrader status --key old.key --traders "$(address a):7441"
