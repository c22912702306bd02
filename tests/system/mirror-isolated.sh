#!/usr/bin/env bash
# A client loses its whole network under fio, for well over --dead-after. It gives up no last copy,
# and is whole again when the network returns.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

busy_client
ip link set to-c nomaster
wait_for holds c '.health == "degraded"'
start reader intact c
sleep 3
expect c '.health == "degraded" and .lost_pages == 0'

ip link set to-c master br0
finish reader
heals
survives_next_loss
