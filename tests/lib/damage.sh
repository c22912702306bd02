# shellcheck shell=bash disable=SC2154 # tests/lib.sh sets pid

# write_and_damage CLIENT LENDER OFFSET: write the file `page` there, then flip a bit of it in the
# lender's memory. The client needs `offloads_off`.
write_and_damage() {
    local offset
    head -c 4k /dev/urandom >page
    capture "$1"
    io "$1" "write -s page $3 4k"
    io "$1" "read $3 4k"
    stop "$1-capture"

    # The wire shows what the sealed page looks like: take bytes from inside its first fragment.
    tcpdump -r "$1.pcap" -Z root -w fragment.pcap -c 1 \
        "udp and dst host $(address "$2") and greater 1000"
    for offset in 600 608; do # twice, in case one piece straddles two places in the store
        dd if=fragment.pcap bs=1 skip=$offset count=8 status=none | memscan flip "${pid[$2]}"
    done
}
