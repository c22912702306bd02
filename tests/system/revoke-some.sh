#!/usr/bin/env bash
# An amount or one client can be taken back while lending goes on. Only a terminal gets a bar.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
for name in c d; do
    client $name --size 16M --stretch 4M
    fill $name 16M
done
lender b

refused 1 "no client named 'nobody'" rpctl --control a.ctl revoke --client nobody
refused 2 'amount.*too small' rpctl --control a.ctl revoke --amount 0
refused 1 "no command 'revoke'" rpctl --control c.ctl revoke

rpctl --control a.ctl revoke --client d | tee plain.out
grep -qx '  0%  0 B of 16 MiB' plain.out
grep -qx 'Took back 16 MiB.' plain.out
check "$(tr -cd '\r\033' <plain.out | wc -c) == 0" "control characters in a pipe"
expect d '[.lenders[].name] == ["b"]'
expect c '[.lenders[].name] == ["a"]'

rpctl --control a.ctl revoke --amount 6M
expect a ".leased_bytes == 8 * $MIB and .advertised_bytes > 0"

TERM=xterm script --quiet --return --command 'rpctl --control a.ctl revoke' /dev/null >bar.out </dev/null
grep -Eq $'\r''\[[#-]{40}\] +[0-9]+% .* of 8 MiB' bar.out
grep -q "Took back 8 MiB. Lending has stopped" bar.out
wait_for holds traders 'all(.lenders[]; .name != "a" or .advertised_bytes == 0)'
intact c
intact d

rpctl --control a.ctl resume
wait_for holds traders 'any(.lenders[]; .name == "a" and .advertised_bytes > 0)'
