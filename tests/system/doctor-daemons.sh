#!/usr/bin/env bash
# The doctor reports the health of this host's own daemons.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/doctor.sh
. "$TESTS/lib/doctor.sh"

trader t
lender a
lender b --poll 500ms # so that the trader soon forgets it
doctor=(rpctl doctor --key key --traders "$TRADERS" --socket c.nbd)

# A lender, where the settings say that it is.
printf '[rpsrvd]\ncontrol = a.ctl\n' >conf
examine 0 "${doctor[@]}" --config conf
finds '^ok +local lender a: it is lending'
rpctl --control a.ctl revoke
examine 0 "${doctor[@]}" --config conf
finds '^warning +local lender a: .*rpctl resume'
rpctl --control a.ctl resume
wait_for holds traders 'all(.lenders[]; .advertised_bytes > 0)'
examine 0 "${doctor[@]}" --control absent.ctl
finds '^warning +daemons: none listens at absent.ctl'

# A client, in the usual place.
daemon c rpclient --key key --traders "$TRADERS" --size 64M --name c --domain c --socket c.nbd
wait_for logged c serving
ln -s /run/rpswap/rpclient/*.sock c.ctl
fill c 4M
examine 0 "${doctor[@]}"
finds '^ok +local client c: it is healthy'

freeze c
examine 1 "${doctor[@]}"
finds '^FAILED +daemons: '
thaw c

crash b
wait_for holds c '.health == "degraded"'
wait_for holds traders '.lenders | length == 1'
examine 0 "${doctor[@]}"
finds '^warning +local client c: it is degraded .*lender b'

start revoke rpctl --control a.ctl revoke
wait_for holds a 'any(.clients[]; .stuck)'
examine 0 "${doctor[@]}" --control a.ctl
finds '^warning +local lender a: it cannot take memory back from client c'
crash revoke

crash a
wait_for holds c '.copies.stretches_with_none > 0'
examine 1 "${doctor[@]}" --mode local
finds '^FAILED +local client c: .*no copy in reach'

# The cluster is whole again, but the pages are gone.
rm a.ctl.paused
lender a
lender b
wait_for holds c '.lost_pages > 0'
examine 1 "${doctor[@]}"
finds '^FAILED +local client c: it has lost 1024 pages'

crash t
wait_for holds a 'all(.traders[]; .up | not)'
examine 1 "${doctor[@]}" --control a.ctl
finds '^warning +local lender a: it reaches no trader'
