#!/usr/bin/env bash
# Every host drops 5% of its datagrams. That alone costs no copy, and repairs get through too.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

lossy a b c spare last
busy_client
intact c
stayed_healthy
lender spare
crash a
heals
survives_next_loss
for name in a c spare; do
    check "$(dropped $name) > 100" "datagrams dropped at $name"
done
