#!/usr/bin/env bash
# Nothing is lost when each end drops 5% of the datagrams that reach it.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

for name in a c; do
    offloads_off $name
    on $name nft -f - <<-END
		table inet test {
		    chain input {
		        type filter hook input priority 0
		        meta l4proto udp numgen inc mod 20 == 7 counter drop
		    }
		}
	END
done
trader t
lender a
client c --size 16M

verify c
expect c '.health == "healthy"'
for name in a c; do
    dropped=$(on $name nft --json list ruleset | jq '.. | .packets? // empty')
    check "$dropped > 100" "datagrams dropped at $name"
done
