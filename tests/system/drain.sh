#!/usr/bin/env bash
# A lender that is told to stop exits only when its pages are elsewhere, or on --force.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
client c --size 16M --stretch 4M
fill c 16M

kill "${pid[a]}"
wait_for logged a 'stopping on SIGTERM'
kill "${pid[a]}"
wait_for logged a 'waiting for c to move 16 MiB.*rpctl revoke --force'
refused 1 'told to exit' rpctl --control a.ctl resume
intact c

lender b
finish a
intact c
expect c '.health == "healthy" and [.lenders[].name] == ["b"]'

kill "${pid[b]}"
wait_for logged b 'stopping on SIGTERM'
rpctl --control b.ctl revoke --force --timeout 1s 2>&1 | tee forced.out
grep -q 'dropped 16 MiB' forced.out
finish b
