#!/usr/bin/env bash
# A page that changed in the lender's memory reads as an error. Its neighbours still read, and it
# can be written again.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

offloads_off c
trader t
lender a
client c
io c 'write -P 1 0 1M'

# The wire shows what the sealed page looks like: take bytes from inside its first fragment.
head -c 4k /dev/urandom >page
capture c
io c 'write -s page 8k 4k'
io c 'read 8k 4k'
stop c-capture
tcpdump -r c.pcap -Z root -w fragment.pcap -c 1 "udp and src host $(address c) and greater 1000"
for offset in 600 608; do # twice, in case one piece straddles two places in the store
    dd if=fragment.pcap bs=1 skip=$offset count=8 status=none | memscan flip "${pid[a]}"
done

io c 'read 8k 4k' >read.out && fail "the altered page was read"
grep 'Input/output error' read.out
io c 'read -P 1 0 8k' 'read -P 1 12k 1012k'
io c 'write -P 2 8k 4k' 'read -P 2 8k 4k'
