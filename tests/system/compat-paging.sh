#!/usr/bin/env bash
# Old and new clients page to old and new lenders through each trader, with and without loss.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/compat.sh
. "$TESTS/lib/compat.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

for_each_age "$@"

launch "$AGE" trader t
launch old lender a
launch new lender b
for age in old new; do
    aged $age expect traders '[.lenders[].name] | sort == ["a", "b"]'
    launch $age client $age --size 4M --stretch 1M
    expect $age '[.lenders[].name] | sort == ["a", "b"]'
    verify $age
    wait_for holds $age 'all(.lenders[]; .datagram_bytes == 1472)'
done

lossy a b old new
for age in old new; do
    verify $age
    verify $age --bsrange 512-16k --size 2M --buffer_compress_percentage 50 --refill_buffers
    expect $age 'all(.lenders[]; .nacks_sent > 0 and .nacks_received > 0)'
    io $age 'discard 0 4M' 'read -P 0 0 4M'
    expect $age '.health == "healthy" and .bad_pages + .rejected_datagrams == 0'
done
for name in a b; do
    wait_for holds $name '.reads > 0 and .stored_pages + .rejected_datagrams == 0'
done

# Each lender withdraws its advert as it exits, which it does once the clients have let go.
# The wait is shorter than an advert's lifetime.
for name in old new a b; do
    stop $name
done
WAIT_S=10 wait_for holds traders '.lenders == []'
