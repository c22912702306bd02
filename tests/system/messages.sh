#!/usr/bin/env bash
# Each mistake gets one line that names its cause, and the right exit status.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
borrow=(rpclient --key key --traders "$TRADERS" --mode remote --socket c.nbd --control c.ctl
    --start-timeout 1s)

refused 1 'offer 0 B; the trader knows no lenders at all' "${borrow[@]}" --size 64M
lender a --lend-max 128M
refused 1 '1 lender offers at most 128 MiB, less than the 256 MiB for one stretch' "${borrow[@]}" \
    --size 256M --stretch 256M
rpctl --control a.ctl revoke
wait_for holds traders '.lenders[0].advertised_bytes == 0'
refused 1 'offer 0 B; 1 lender is full, paused' "${borrow[@]}" --size 64M
rpctl --control a.ctl resume

# Domains that are probably slips.
echo 'domain = rack' >conf
daemon b rpsrvd --config conf --key key --traders "$TRADERS" --name b --lend-max 4M --control b.ctl
wait_for holds traders '.lenders | length == 2'
refused 1 'lender b .*only one of the two has a domain' on b "${borrow[@]}" --size 130M --stretch 2M
stop b
start own ip netns exec a "${borrow[@]}" --size 64M --socket own.nbd --control own.ctl
wait_for logged own "lender a is on this client's own host"
wait_for nbdinfo --size "$(uri own)"
stop own
client near --domain A
logged near "lender a has the domain 'a', and this client has 'A'. These differ only in case"
stop near

nowhere=$(address t):7000
refused 1 "$nowhere" rptrader status --key key --traders "$nowhere"
refused 1 "$nowhere" "${borrow[@]}" --size 64M --traders "$nowhere"
start waiting "${borrow[@]}" --size 64M --traders "$nowhere" --start-timeout 1h
wait_for logged waiting "waiting up to .* for a trader: .*$nowhere"
crash waiting
rm -f c.nbd

refused 1 'too little room.*1 GiB.*128 MiB' "${borrow[@]}" --size 1G
wait_for holds a '.leased_bytes == 0'
[[ ! -e c.nbd ]]

refused 2 'colour' "${borrow[@]}" --size 64M --colour
refused 2 'size.*lots' "${borrow[@]}" --size lots
refused 2 'size' "${borrow[@]}"
refused 2 'mode.*psychic' "${borrow[@]}" --size 64M --mode psychic
refused 2 'no-such-key' "${borrow[@]}" --size 64M --key no-such-key
refused 2 'colour' rpsrvd --colour
refused 2 'colour' rptrader serve --colour
refused 2 'colour' rpctl colour
refused 1 'nobody.ctl' rpctl --control nobody.ctl status
refused 1 'in use' on t rptrader serve --key key --listen "$TRADERS"
