#!/usr/bin/env bash
# Paging goes on without the trader, and a restarted trader learns of the lender again.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a --poll 200ms
client c --size 16M

start_verifying c
crash t
stop_verifying c
verify c

trader t
wait_for holds traders '[.lenders[].name] == ["a"]'
