#!/usr/bin/env bash
# Each mistake gets one line that names its cause, and the right exit status.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a --lend-max 128M
borrow=(rpclient --key key --traders "$TRADERS" --mode remote --socket c.nbd --control c.ctl
    --start-timeout 1s)

nowhere=$(address t):7000
refused 1 "$nowhere" rptrader status --key key --traders "$nowhere"
refused 1 "$nowhere" "${borrow[@]}" --size 64M --traders "$nowhere"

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
