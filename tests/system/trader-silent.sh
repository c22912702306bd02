#!/usr/bin/env bash
# Traders that say nothing are passed over: one that hangs, and one whose host has vanished.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t1
trader t2
trader t3
lender a --poll 200ms
wait_for holds traders 'all(.traders[]; .adverts == 1)'

freeze t1
ip link set to-t2 nomaster
start survey rptrader status --key key --traders "$TRADERS" --json
client c --size 4M
finish survey
jq --exit-status '[.traders[].up] == [false, false, true] and [.lenders[].name] == ["a"]
    and all(.traders[:2][]; .error | length > 0)' survey.log

freeze t3
verify c
