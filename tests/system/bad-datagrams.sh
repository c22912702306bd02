#!/usr/bin/env bash
# Replayed, truncated and forged datagrams get no reply and change nothing, at either end.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

seed=${SEED:-1}
echo "seed $seed"
offloads_off a
offloads_off c
trader t
lender a
client c --dead-after 60s

# If they took effect later, these writes and the trim would destroy the data.
capture c
io c 'write -P 1 0 64k' 'discard 0 64k'
fill c 128k
intact c
stop c-capture
fill c 1M
stored=$(status a .stored_bytes)

# resend_to VICTIM FROM: the genuine sender is frozen, so that only these datagrams arrive.
resend_to() {
    local received sent replies
    received=$(counter "$1" UdpInDatagrams)
    tcpdump -r c.pcap -Z root -w - "udp and dst host $(address "$1")" |
        on "$2" resend "$seed" >resend.out
    read -r sent replies <resend.out
    check "$sent > 1000" "datagrams sent to $1"
    check "$(counter "$1" UdpInDatagrams) - $received >= $sent * 9 / 10" "datagrams that $1 read"
    check "$replies == 0" "replies from $1"
}

freeze c
expect a ".stored_bytes == $stored" # once it answers, it has dealt with all that came before
answered=$(counter a UdpOutDatagrams)
resend_to a c
check "$(counter a UdpOutDatagrams) == $answered" "datagrams that the lender has sent"
thaw c

freeze a
resend_to c a
thaw a

expect a ".stored_bytes == $stored"
expect c '.health == "healthy"'
intact c
