#!/usr/bin/env bash
# The MTU falls from 9000 to 1280 under fio. Datagrams shrink with it, and no copy is given up.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

MTU=9000
for name in a b c spare last; do
    offloads_off $name
done
busy_client
expect c 'all(.lenders[]; .datagram_bytes > 8000)'

set_mtu 1280 a b c spare last
keeps_paging
intact c
expect c 'all(.lenders[]; .datagram_bytes < 1280)'
stayed_healthy

lender spare
crash a
heals
survives_next_loss
for name in a c spare; do
    check "$(counter $name 'Ip(Frag[OC]|Reasm).*') == 0" "IP fragments at $name"
done
