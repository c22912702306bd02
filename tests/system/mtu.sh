#!/usr/bin/env bash
# At any MTU, in both families, datagrams grow to fill the link and IP never fragments.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

fragments='Ip6?(Frag|Reasm).*'
trader t

for MTU in 1280 1500 9000; do
    for FAMILY in 4 6; do
        a=a-$MTU-$FAMILY c=c-$MTU-$FAMILY
        offloads_off $a
        offloads_off $c
        lender $a
        client $c --size 16M
        verify $c
        capture $c
        verify $c --size 2M
        stop $c-capture
        for name in $a $c; do
            check "$(counter "$name" "$fragments") == 0" "IP fragments at $name"
            full="udp and src host $(address "$name" | tr -d '[]') and greater $((MTU * 9 / 10))"
            check "$(tcpdump -nr $c.pcap "$full" | wc -l) > 0" "full datagrams from $name"
        done
        stop $c
        stop $a
    done
done
