#!/usr/bin/env bash
# A lender on a wildcard serves clients that can each reach only one of its addresses, and replies
# from the address that they used.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
host a
on a ip address add 192.0.2.200/24 dev eth0
lender a --listen '[::]:7441'

# only_reaches HOST MATCH: of all that the lender sends, HOST hears only what matches.
only_reaches() {
    host "$1"
    on "$1" nft -f - <<-END
		table inet test {
		    chain input {
		        type filter hook input priority 0
		        $2 accept
		        meta l4proto { tcp, udp } th sport 7441 drop
		    }
		}
	END
}

only_reaches first "ip saddr $(address a)"
only_reaches second "ip saddr 192.0.2.200"
only_reaches third "ip6 saddr 2001:db8::/64"
for name in first second third; do
    client $name --size 16M --start-timeout 25s
    verify $name
done
stores_mib 45 a
