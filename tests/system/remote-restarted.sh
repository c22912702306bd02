#!/usr/bin/env bash
# With one copy, a lender that comes back empty gives errors for its pages alone, and they can be
# written again.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
lender b
client c --size 8M --stretch 1M
io c 'write -P 1 0 8M'
held=$(status a .leased_bytes)
check "0 < $held && $held < 8 * $MIB" "the bytes on lender a"

crash a
lender a
lost=() kept=()
for offset in {0..7}M; do
    if io c "read -P 1 $offset 1M" >read.out; then
        kept+=("$offset")
    else
        grep -q 'Input/output error' read.out || fail "wrong bytes at $offset"
        lost+=("$offset")
    fi
done
check "${#lost[@]} * $MIB == $held" "the bytes that fail to read"
expect c ".health == \"failed\" and .lost_pages * 4096 == $held"
check "$(grep -c 'health is now failed: .*lender a\b' c.log) == 1" "reports of the loss"

for offset in "${lost[@]}"; do
    io c "write -P 2 $offset 1M" "read -P 2 $offset 1M"
done
for offset in "${kept[@]}"; do
    io c "read -P 1 $offset 1M"
done
wait_for holds c '.health == "healthy" and .lost_pages == 0'
