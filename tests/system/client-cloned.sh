#!/usr/bin/env bash
# A clone with the same identity and address starts while a client is stopped. Both have room.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

MODE=remote-mirror
trader t
lender a
lender b
client c --size 16M
fill c 8M
mkdir other
cp key other/
freeze c
start clone ip netns exec c unshare --mount bash -c "mount --bind other '$PWD' && cd '$PWD' &&
    exec rpclient --key key --traders $TRADERS --size 16M --name c --domain c --control c.ctl \
    --socket c.nbd"
wait_for logged clone serving
wait_for holds a 'any(.clients[]; .last_heard_ns > 4e9)'
expect a ".leased_bytes == 32 * $MIB"
thaw c
intact c
