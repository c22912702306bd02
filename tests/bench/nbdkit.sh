#!/usr/bin/env bash
# rpswap as it is shipped, mirrored, with 2 and with 8 lenders on offer, against nbdkit's memory
# plugin over TCP, in plain text and behind TLS. Draws nbdkit.svg.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

DATA_MIB=1024
OURS=(2-lenders 8-lenders)
DEVICES=("${OURS[@]}" plain tls)
# Direction, KiB and depth; and the least rate, as a multiple of plain nbdkit's.
WORKS=(read-4-1 read-4-8 read-4-32 write-4-32 read-128-16 write-128-16)
declare -A least=([read-4-1]=1.0 [read-4-8]=1.3 [read-4-32]=1.5 [write-4-32]=1.0
    [read-128-16]=0.7 [write-128-16]=0.4)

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
        processor_figures "$1-$device"
        figure "$1-$device-fio" us/page "  fio's"
    done
    for device in "${OURS[@]}"; do
        compare "$1" "$device" plain "${least[$1]}"
    done
    ((kib == 4)) || compare "$1" 2-lenders tls 3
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

shipped_devices
tls_device a
# A client answers for a page that was never written, so this times the first hop alone.
swapping_client blank --mode remote-mirror --size 64M
uri_of[blank]=$(uri blank) borrower_of[blank]=blank

for ((round = 0; round < ROUNDS; round++)); do
    measure blank blank read 4k 1
    for work in "${WORKS[@]}"; do
        choose "$work"
        for device in $(in_turn "$round" "${DEVICES[@]}"); do
            measure "$work-$device" "$device" "$direction" "${kib}k" "$depth"
        done
    done
done
holds_halved_pages a b m{1..8}

echo "  A stored page takes $(status a '.stored_bytes / .stored_pages | round') bytes."
for work in "${WORKS[@]}"; do
    report "$work"
done
echo " 4 KiB random read, depth 1, of pages that no lender is asked for"
figure blank-iops IOPS rpswap
bars | awk -f "$TESTS/bench/lib/chart.awk" -v title="rpswap against nbdkit" \
    -v caption="Longer is better. Median and range of $ROUNDS rounds. rpswap mirrors and encrypts." \
    >"$BUILD/nbdkit.svg"
echo "  The chart is in $BUILD/nbdkit.svg"
