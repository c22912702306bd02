#!/usr/bin/env bash
# The only lender has room, but its TCP port is blocked. The status names it, and says why.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

trader t
lender a
drop a 'tcp dport 7441'
client c --size 8M --disk c.disk
wait_for holds c '.unreachable_lenders[0] | .name == "a" and (.trouble | test("timed out"))'
rpctl --control c.ctl status | tee status.out
grep -q 'unreachable lender: a$' status.out || fail "nothing names lender a"
rpctl --control c.ctl metrics >metrics.out
grep -q '^rpswap_client_unreachable_lender_advertised_bytes{.*peer="a"' metrics.out ||
    fail "no metric names lender a"
mend a
wait_for holds c '.unreachable_lenders == null and .disk.stretches == 0'
