#!/usr/bin/env bash
# With the default domain, a host lends to others while it borrows, and never from itself.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
# All the sandbox's hosts share one kernel, so only this one may keep the default domain.
both=(--key key --traders "$TRADERS")
daemon both rpsrvd "${both[@]}" --name own --control own.ctl --lend-max 512M
wait_for holds traders 'any(.lenders[]; .name == "own" and .advertised_bytes > 0)'
borrow=(ip netns exec both rpclient "${both[@]}" --mode remote --size 16M --stretch 1M
    --name c --control c.ctl --socket c.nbd)

refused 1 "outside this host's domain offer 0 B; 1 lender is in this host's domain" "${borrow[@]}" \
    --start-timeout 500ms
printf '[rpclient]\ndomain = rack\n' >conf
! "${borrow[@]}" --start-timeout 1s --config conf 2>parted.log || fail "it borrowed from its own host"
logged parted 'lender own .*only one of the two has a domain'

client other --size 16M
lender a --lend-max 32M
start c "${borrow[@]}"
wait_for nbdinfo --size "$(uri c)"
start_verifying other
verify c
stop_verifying other
fill c 16M
expect own '[.clients[].name] == ["other"] and .stored_bytes > 0'
expect a "[.clients[].name] == [\"c\"] and .stored_bytes >= 16 * $MIB"

# Not even when its pages have nowhere else to go.
rpctl --control a.ctl revoke --timeout 1s && fail "the pages found another lender"
expect own '[.clients[].name] == ["other"]'
intact c
