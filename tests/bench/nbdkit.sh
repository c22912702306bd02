#!/usr/bin/env bash
# rpswap against nbdkit's memory plugin over TCP, in plain text and behind TLS. Draws nbdkit.svg.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

DEVICES=(remote remote-mirror plain tls)
WORKS=(read-4-1 read-4-32 write-4-32 read-128-16 write-128-16) # direction, KiB, depth

# choose WORK: sets what describes it.
choose() {
    IFS=- read -r direction kib depth <<<"$1"
    title="$kib KiB random $direction, depth $depth"
    if ((kib == 4)); then rate=iops unit=IOPS; else rate=mibps unit=MiB/s; fi
}

# compare WORK DEVICE RIVAL LEAST
compare() {
    ratio_target "$1-$2-iops" "$1-$3-iops" ">= $4" "$2 against $3"
}

report() {
    local device
    choose "$1"
    echo " $title"
    for device in "${DEVICES[@]}"; do
        figure "$1-$device-$rate" "$unit" "$(label "$device")"
    done
    for device in "${DEVICES[@]}"; do
        figure "$1-$device-cpu" us/page "$(label "$device"): processor time"
    done
    case $1 in
    read-4-*) compare "$1" remote plain 1.2 ;;
    write-4-*) compare "$1" remote plain 1.0 ;;
    *) compare "$1" remote plain 0.35 && compare "$1" remote tls 3 ;;
    esac
    case $direction in
    read) compare "$1" remote-mirror remote 0.9 ;;
    write) compare "$1" remote-mirror remote 0.55 ;;
    esac
}

bars() {
    local work device series
    for work in "${WORKS[@]}"; do
        choose "$work"
        for device in "${DEVICES[@]}"; do
            series=$work-$device-$rate
            printf '%s\t%s\t%s\t%s\t%s\n' "$title ($unit)" "$(label "$device")" \
                "$(median "$series")" "$(lowest "$series")" "$(highest "$series")"
        done
    done
}

rpswap_device remote c a
rpswap_device remote-mirror m m1 m2
plain_device a
tls_device a

for ((round = 0; round < ROUNDS; round++)); do
    for work in "${WORKS[@]}"; do
        choose "$work"
        for device in $(in_turn "$round" "${DEVICES[@]}"); do
            measure "$work-$device" "$device" "$direction" "${kib}k" "$depth"
        done
    done
done
holds_halved_pages a m1 m2

echo "  A stored page takes $(status a '.stored_bytes / .stored_pages | round') bytes."
for work in "${WORKS[@]}"; do
    report "$work"
done
bars | awk -f "$TESTS/bench/lib/chart.awk" -v title="rpswap against nbdkit" \
    -v caption="Longer is better. Median and range of $ROUNDS rounds. rpswap always encrypts." \
    >"$BUILD/nbdkit.svg"
echo "  The chart is in $BUILD/nbdkit.svg"
