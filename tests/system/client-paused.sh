#!/usr/bin/env bash
# A client is stopped for longer than write-timeout, with a write in flight. Nobody is blamed.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

MODE=remote-mirror
trader t
lender a
lender b
client c --size 16M --write-timeout 5s --dead-after 4s
drop c 'meta l4proto udp'
start write io c 'write -P 2 0 4k'
wait_for holds a '.writes == 1'
freeze c
sleep 6
mend c
thaw c
finish write
io c 'read -P 2 0 4k'
expect c '.health == "healthy" and .write_errors == 0'
! logged c 'warning|error' || fail "the client blames somebody"
