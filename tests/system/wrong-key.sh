#!/usr/bin/env bash
# With another key nobody borrows, lends or lists, each is told why, and the cluster goes on.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
client c
fill c 8M
before=$(status a '[.leased_bytes, .stored_bytes]')
rpctl keygen other

refused 1 'key' rptrader status --key other --traders "$TRADERS"
refused 1 'key' rpclient --key other --traders "$TRADERS" --mode remote --size 64M \
    --socket x.nbd --control x.ctl --start-timeout 2s
[[ ! -e x.nbd ]]

refused 1 'key' rpsrvd --key other --traders "$TRADERS" --listen 0.0.0.0 --control b.ctl \
    --log-level warning

expect traders '[.lenders[].name] == ["a"]'
expect a "[.leased_bytes, .stored_bytes] == $before"
intact c
