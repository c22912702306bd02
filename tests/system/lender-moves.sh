#!/usr/bin/env bash
# A full lender gets another address, and its namesake gets the old one. No page is given up.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

trader t
roaming_lender a --domain rack1 --lend-max 8M
client c --size 8M
fill c 4M
daemon b rpsrvd --key key --traders "$TRADERS" --name a --domain rack1 --control b.ctl
wait_for holds traders '.lenders | length == 2'
renumber a 192.0.2.101
renumber b "$(address a)"
on c ip neighbour flush all
intact c
wait_for holds c '.health == "healthy"'
expect c '.lost_pages == 0'
