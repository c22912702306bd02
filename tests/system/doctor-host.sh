#!/usr/bin/env bash
# What only a client needs fails a host that borrows, and no other. The host is a made-up one.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/doctor.sh
. "$TESTS/lib/doctor.sh"

trader t
lender a
printf 'key = key\n[rpsrvd]\ntraders = %s\n' "$TRADERS" >conf
doctor=(rpctl doctor --config conf)
powerless=(setpriv --bounding-set -all --inh-caps -all)

# These mounts are the sandbox's own.
mount -t tmpfs tmpfs /sys/module
mount -t tmpfs tmpfs /proc/sys/vm
[[ ! -d /lib/modules ]] || mount -t tmpfs tmpfs /lib/modules
reserve=/proc/sys/vm/min_free_kbytes
echo 100 >$reserve
chmod 444 $reserve

examine 0 "${powerless[@]}" "${doctor[@]}"
finds '^ok +lender a '
finds '^warning +nbd: if this host is to borrow'

doctor+=(--traders "$TRADERS" --mode remote)
examine 1 "${powerless[@]}" "${doctor[@]}" --borrows
finds '^FAILED +nbd: .*install its modules'
finds "^FAILED +reserve: .*sysctl vm.min_free_kbytes=[0-9]+"
finds '^FAILED +privileges: .*run as root'

mkdir /sys/module/nbd
chmod 644 $reserve
examine 1 "${powerless[@]}" "${doctor[@]}" --borrows
finds '^ok +nbd'
finds '^ok +reserve: .* is 100, which rpclient will raise'
check "$(<$reserve) == 100" "the reserve after the doctor"

# A client that runs here stands for --borrows.
start c rpclient --mode local --size 4M --disk c.disk --socket c.nbd
wait_for logged c serving
examine 1 "${powerless[@]}" "${doctor[@]}"
finds '^FAILED +privileges'
