#!/usr/bin/env bash
# A client loses power, and returns at another address. It is told when its room comes back.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

trader t
lender a --lend-max 16M
client c --size 16M
ip link set to-c down
crash c
renumber c 192.0.2.101
ip link set to-c up
wait_for holds a '.clients[0].last_heard_ns > 4e9'
daemon c rpclient --key key --traders "$TRADERS" --mode remote --size 16M --name c --domain c \
    --control c.ctl --socket c.nbd --start-timeout 150s
wait_for logged c 'lender a holds 16 MiB for an earlier run of this client, and frees it in'
expect a ".leased_bytes == 16 * $MIB"
