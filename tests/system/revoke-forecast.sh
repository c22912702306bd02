#!/usr/bin/env bash
# A forecast counts only room that the client could have, and one hung trader does not stop it.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/compat.sh
. "$TESTS/lib/compat.sh"

# foresees REGEX: for the size that would move.
foresees() {
    rpctl --control a.ctl revoke --dry-run | tee revoke.out
    check "$(sed '$d' revoke.out | wc -L) <= 80" "columns of the table"
    grep -Eq "^ +[0-9.]+ MiB +$1 +0 B +[0-9.]+ MiB +0 B\$" revoke.out || fail "not $1 to move"
}

MODE=remote-mirror
trader t1
trader t2
lender a
lender b
host c
echo 'domain = rack' >conf
daemon c rpclient --config conf --key key --traders "$TRADERS" --socket c.nbd --control c.ctl \
    --name a-client-whose-name-is-too-long-for-its-column --size 256M --stretch 64M --reserve 4M
wait_for holds c '.ready and .health == "healthy"'

lender dead
crash dead
wait_for holds traders '.vanished_lenders | length == 1'
foresees '0 B'

# This one refuses the client, whose host it shares.
start own ip netns exec c rpsrvd --key key --traders "$TRADERS" --name own --control own.ctl \
    --lend-max 512M
wait_for holds traders 'any(.attention[]; .kind == "split_host")'
foresees '0 B'

# This one has room for the whole reserve, but would take only whole stretches.
launch old lender old --lend-max 64M
foresees '1(\.0)? MiB'

freeze t1
foresees '1(\.0)? MiB'
thaw t1
