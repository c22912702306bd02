#!/usr/bin/env bash
# Stretches spread over the lenders, or pack onto one, but never go to the client's own domain.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
for name in a b d; do
    lender $name
done
lender own --domain c --lend-max 1G

client c --size 48M --stretch 4M
fill c 48M
intact c
stores_mib 12 a b d
expect own '.leased_bytes == 0'

stop c
for name in a b d; do
    wait_for holds $name '.leased_bytes == 0'
done

client c --size 48M --stretch 4M --spread=no
leases=$(for name in a b d own; do status $name .leased_bytes; done | sort -n | xargs)
[[ $leases == "0 0 0 $((48 * MIB))" ]] || fail "not packed: $leases"
