#!/usr/bin/env bash
# The whole cluster works over IPv6 alone.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

FAMILY=6
for name in t a c; do
    host $name
    on $name ip -4 address flush dev eth0
done
trader t
lender a
client c
expect traders ".lenders[0].address == \"$(address a):7441\""
verify c
stores_mib 60 a
