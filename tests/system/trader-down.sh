#!/usr/bin/env bash
# One trader of three is enough to start a client, and paging needs none.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t1
trader t2
trader t3
lender a --poll 200ms
wait_for holds traders 'all(.traders[]; .adverts == 1)'

# Each trader in turn is the last one left, and had to fill again after a restart.
for down in 't1 t2' 't1 t3' 't2 t3'; do
    for name in $down; do
        crash "$name"
    done
    client c --size 4M
    verify c
    stop c
    for name in $down; do
        trader "$name"
    done
    wait_for holds traders 'all(.traders[]; .adverts == 1)'
done

client c --size 16M
start_verifying c
crash t1
crash t2
crash t3
stop_verifying c
verify c
refused 1 'cannot reach any trader' rptrader status --key key --traders "$TRADERS"
