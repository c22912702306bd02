#!/usr/bin/env bash
# A page that changed in the lender's memory reads as an error. Its neighbours still read, and it
# can be written again.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/damage.sh
. "$TESTS/lib/damage.sh"

offloads_off c
trader t
lender a
client c
io c 'write -P 1 0 1M'
write_and_damage c a 8k

io c 'read 8k 4k' >read.out && fail "the altered page was read"
grep 'Input/output error' read.out
io c 'read -P 1 0 8k' 'read -P 1 12k 1012k'
io c 'write -P 2 8k 4k' 'read -P 2 8k 4k'
