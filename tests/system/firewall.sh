#!/usr/bin/env bash
# A firewall that drops only UDP is named once for each lender, at the start and later.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

named() {
    grep -c "warning: lender $1 at .*passes TCP but drops UDP" c.log || true
}

MODE=remote-mirror
trader t
for name in a b frozen walled; do lender $name; done
drop walled 'meta l4proto udp'
client c --size 12M --stretch 2M --dead-after 200ms
fill c 12M
wait_for logged c 'lender walled .*drops UDP'

freeze frozen
wait_for holds c '.health == "healthy" and all(.lenders[]; .name != "frozen" or .leased_bytes == 0)'
drop a 'meta l4proto udp'

# With one lender left, this client can only start degraded; the next cannot start at all.
client d --size 4M
wait_for logged d 'lender walled .*drops UDP'
refused 1 'too little room.*drops UDP' rpclient --key key --traders "$TRADERS" --size 2G \
    --socket e.nbd --control e.ctl --start-timeout 3s --log-level error

wait_for logged c 'lender a .*drops UDP'
connections=$(counter a TcpPassiveOpens)
stop d
reconnected() {
    (($(counter a TcpPassiveOpens) >= connections + 2))
}
wait_for reconnected
check "$(named a) == 1 && $(named walled) == 1" "reports of each firewall"
check "$(named b) + $(named frozen) == 0" "reports of lenders that have no firewall"
intact c
