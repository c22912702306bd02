#!/usr/bin/env bash
# The doctor tells apart the faults of keys, traders, lenders and paths, and leases nothing.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"
# shellcheck source=tests/lib/doctor.sh
. "$TESTS/lib/doctor.sh"

MTU=9000
trader t
for name in good no-udp no-tcp narrow; do lender $name; done
set_mtu 4321 good
host c
set_mtu 4321 c
doctor=(ip netns exec c rpctl doctor --key key --traders "$TRADERS" --socket c.nbd --borrows)

examine 0 "${doctor[@]}"
finds '^ok +lender good .* MTU 4321,'
finds '^0 failures, 0 warnings'
expect good '.leased_bytes == 0'
wait_for holds good '.clients == []'

drop no-udp 'meta l4proto udp'
drop no-tcp "ip saddr $(address c) meta l4proto tcp"
drop narrow 'meta l4proto udp meta length > 1500'
examine 1 "${doctor[@]}" --traders "$TRADERS,$(address t):7999"
finds '^ok +trader .*:7440: it knows 4 lenders'
finds '^FAILED +trader .*:7999: .*start rptrader'
finds '^ok +lender good '
finds '^FAILED +lender no-udp .*passes TCP but drops UDP; let UDP port 7441'
finds '^FAILED +lender no-tcp .*no TCP connection'
finds "^warning +lender narrow .*1500 is below this interface's 4321"
finds '^3 failures, 1 warning'

rpctl keygen other
examine 1 "${doctor[@]}" --key other
finds '^FAILED +trader .*different cluster key'
chmod 644 other
examine 1 "${doctor[@]}" --key other
finds '^FAILED +key: .*chmod 600 other'
examine 1 "${doctor[@]}" --traders absent.invalid
finds '^FAILED +traders: .*absent.invalid'
examine 1 rpctl doctor --config /dev/null --key key
finds '^FAILED +traders: none is named'
examine 0 rpctl doctor --mode local --key absent --socket c.nbd
