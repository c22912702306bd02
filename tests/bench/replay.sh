#!/usr/bin/env bash
# The recorded swap traces, replayed through NBD against rpswap as it is shipped, and nbdkit.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

DATA_MIB=320 # the device that they were recorded on
TRACES=(matrix filter compress keyvalue)
OURS=(2-lenders 8-lenders cached)
DEVICES=("${OURS[@]}" plain)

# run_replay SERIES TRACE DEVICE
run_replay() {
    local time_s wait_us
    on c replay "$2.trace" "${uri_of[$3]}" >replay.out
    read -r time_s _ wait_us <replay.out
    sample "$1-ms" "$time_s * 1000"
    sample "$1-wait" "$wait_us"
}

pages_replayed() {
    cut -d ' ' -f 2 replay.out
}

shipped_devices
# As in cache.sh, the cache holds a sixth of a program's data.
swapping_client k --mode remote-mirror --size ${DATA_MIB}M --cache 4M
uri_of[cached]=$(uri k) borrower_of[cached]=k lenders_of[cached]=${lenders_of[8-lenders]}
for name in "${TRACES[@]}"; do
    xz --decompress --stdout "$TESTS/bench/traces/$name.trace.xz" >"$name.trace"
done

for ((round = 0; round < ROUNDS; round++)); do
    for name in "${TRACES[@]}"; do
        for device in $(in_turn "$round" "${DEVICES[@]}"); do
            metered "$name-$device" "$device" pages_replayed \
                run_replay "$name-$device" "$name" "$device"
        done
    done
done

for name in "${TRACES[@]}"; do
    echo " $name"
    for device in "${DEVICES[@]}"; do
        figure "$name-$device-ms" ms "$(label "$device")"
        figure "$name-$device-wait" us "  a read's mean wait"
        processor_figures "$name-$device"
    done
    for device in "${OURS[@]}"; do
        ratio_figure "$name-plain-ms" "$name-$device-ms" "$(label "$device"): speed, against nbdkit"
    done
done
