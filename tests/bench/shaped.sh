#!/usr/bin/env bash
# Against nbdkit on a link of 1 Gbit/s: bulk writes, and what they leave for a TCP flow and for a
# page-in. The page-in is also timed with no shaping.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

GIGABIT=(root tbf rate 1gbit burst 72kb limit 512kb) # it queues 4 ms, then drops the tail

# The switch's ports towards both hosts are the bottleneck.
shape() {
    local name
    for name in a c; do
        tc qdisc add dev "to-$name" "${GIGABIT[@]}"
    done
}

# page_in SERIES DEVICE: the reader has one half of the device, and the writer the other.
page_in() {
    local half=$((DATA_MIB / 2))M
    timed_fio --uri "${uri_of[$2]}" --size "$half" \
        --name reader --rw randread --bs 4k --iodepth 1 \
        --name writer --offset "$half" --rw randwrite --bs 128k --iodepth 16
    sample "$1-p99" "$(p99_us read)"
    sample "$1-mibps" "$(result '.jobs[1].write.bw_bytes') / $MIB"
}

# tcp_mbps ALGORITHM: what a flow from c to a delivers, in whole seconds, after one to settle.
tcp_mbps() {
    on c iperf3 --client "$(address a)" --congestion "$1" --omit 1 --time "$TCP_S" --json |
        jq --exit-status '.end.sum_received.bits_per_second / 1e6'
}

# beside_writes ALGORITHM: the writes begin before the flow, and outlast it.
beside_writes() {
    local writes
    writes=$(status c .writes)
    RUN_S=$((TCP_S + 2)) start writer timed_fio --name writer --uri "${uri_of[remote]}" \
        --rw randwrite --bs 128k --iodepth 16
    wait_for holds c ".writes > $writes"
    sample "$1-share" "100 * $(tcp_mbps "$1") / $alone_mbps"
    finish writer
    sample "$1-ours" "$(result '.jobs[0].write.bw_bytes') / $MIB"
}

report_page_in() {
    local device
    for device in remote plain; do
        figure "$1-$device-p99" us "$(label $device): a page-in's p99, $1"
        figure "$1-$device-mibps" MiB/s "$(label $device): the page-outs beside it"
    done
    ratio_target "$1-remote-p99" "$1-plain-p99" '<= 1' "a page-in's p99 against nbdkit's, $1"
}

TCP_S=$(printf %.0f "$(calc "$RUN_S + 0.49")")
DEFAULT_TCP=$(sysctl --values net.ipv4.tcp_congestion_control)
mapfile -t ALGORITHMS < <(printf '%s\n' cubic "$DEFAULT_TCP" | sort -u)

rpswap_device remote remote c a
plain_device a
start iperf ip netns exec a iperf3 --server --bind "$(address a)" --forceflush
wait_for logged iperf listening

for ((round = 0; round < ROUNDS; round++)); do
    for device in $(in_turn "$round" remote plain); do
        page_in "unshaped-$device" "$device"
    done
done

shape
alone_mbps=$(tcp_mbps cubic)
for ((round = 0; round < ROUNDS; round++)); do
    for device in $(in_turn "$round" remote plain); do
        measure "bulk-$device" "$device" write 128k 16
        page_in "shaped-$device" "$device"
    done
    for algorithm in "${ALGORITHMS[@]}"; do
        beside_writes "$algorithm"
    done
done
holds_halved_pages a

# Both copies of a mirrored page leave by the client's one link.
rpswap_device 2-lenders remote-mirror m m1 m2
tc qdisc add dev to-m "${GIGABIT[@]}"
on m tc qdisc add dev eth0 "${GIGABIT[@]}"
for ((round = 0; round < ROUNDS; round++)); do
    measure bulk-2-lenders 2-lenders write 128k 16
    for device in $(in_turn "$round" 2-lenders plain); do
        measure "in-$device" "$device" read 128k 16
    done
done

printf '  TCP alone gets %.0f Mbit/s. nbdkit uses %s.\n' "$alone_mbps" "$DEFAULT_TCP"
for device in 2-lenders plain; do
    figure in-$device-mibps MiB/s "$(label $device): 128 KiB read, depth 16"
done
ratio_target in-2-lenders-mibps in-plain-mibps '>= 1.5' "128 KiB read, against nbdkit"
for device in remote 2-lenders plain; do
    figure bulk-$device-mibps MiB/s "$(label $device): 128 KiB write, depth 16"
done
ratio_target bulk-remote-mibps bulk-plain-mibps '>= 1.5' "128 KiB write, against nbdkit"
for algorithm in "${ALGORITHMS[@]}"; do
    figure "$algorithm-share" % "what a $algorithm flow keeps beside our writes"
    figure "$algorithm-ours" MiB/s "our writes, over a slightly longer time"
    target "$(median "$algorithm-share")" '>= 25' "the $algorithm flow's share, in %"
done
report_page_in shaped
report_page_in unshaped
