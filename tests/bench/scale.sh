#!/usr/bin/env bash
# The processor time of a page, and resident memory, as one thing at a time grows.
#
# Every case has 64 requests outstanding in all: one client has them all, or 64 have one each.
# scale-clients.sh compares the latter with nbdkit.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

DEPTH=64
SMALL_MIB=128
CHURN_PERCENTS=(10 90 30 0 95 50) # how compressible the pages of each pass are
CASES=(small control device data pair lenders clients)
declare -A clients_of=() size_mib=() pages_of=() copies_of=([pair]=2 [lenders]=2)
declare -A meaning=([small]="small case" [device]="64 GiB device" [data]="10 times the data"
    [pair]="mirrored, with 2 lenders" [lenders]="mirrored, with 32 lenders on offer" [clients]="64 clients"
    [control]="the small case on 5 lenders, as a control for the 64 GiB device")

# cluster CASE LENDERS LEND_MAX CLIENTS DEVICE_MIB DATA_MIB [CLIENT_OPTION...]: the sizes are each
# client's. Its data is spread evenly over its device.
cluster() {
    local i start_client=swapping_client
    # Many real-time clients would keep the lender off the cores that it shares with them here.
    (($4 == 1)) || start_client=client
    TRADERS=
    trader "t-$1"
    for ((i = 0; i < $2; i++)); do
        packaged_lender "$1-l$i" --lend-max "$3"
        lenders_of[$1]+=" $1-l$i"
    done
    for ((i = 0; i < $4; i++)); do
        $start_client "$1-c$i" --size "$5M" "${@:7}"
        clients_of[$1]+=" $1-c$i"
    done
    borrower_of[$1]=${clients_of[$1]} size_mib[$1]=$5 pages_of[$1]=$(($6 * 256))
    choose "$1"
    run_fio --rw "write:$((stride - 4096))" --io_size "$6M" --refill_buffers "${jobs[@]}"
    holds_its_data "$1"
}

# choose CASE: sets its daemons, the bytes from one written page to the next, and fio's jobs.
choose() {
    local name
    read -ra clients <<<"${clients_of[$1]}"
    read -ra lenders <<<"${lenders_of[$1]}"
    stride=$((${size_mib[$1]} * MIB / ${pages_of[$1]}))
    jobs=(--bs 4k --blockalign "$stride" --iodepth $((DEPTH / ${#clients[@]})))
    for name in "${clients[@]}"; do
        jobs+=(--name "$name" --uri "$(uri "$name")")
    done
}

# The load has kept to the pages that were written first.
holds_its_data() {
    local name pages=0
    holds_halved_pages "${lenders[@]}"
    for name in "${lenders[@]}"; do
        pages=$((pages + $(status "$name" .stored_pages)))
    done
    check "$pages == ${pages_of[$1]} * ${#clients[@]} * ${copies_of[$1]-1}" "pages stored in the case '$1'"
}

# cost SERIES CASE read|write: samples what `metered` does, and their sum as SERIES.
cost() {
    metered "$1" "$2" pages_moved timed_fio --rw "rand$3" "${jobs[@]}"
    sample "$1" "$(tail -n 1 "$1-borrower.samples") + $(tail -n 1 "$1-lenders.samples")"
}

# weigh CASE WHEN: each daemon's resident memory, in % of its bound. A client's is its peak.
weigh() {
    local name bound
    for name in "${clients[@]}"; do
        bound="(32 + 0.0025 * ${size_mib[$1]}) * $MIB"
        sample "$1-$2-client" "100 * $(memory_bytes "$name" VmHWM) / ($bound)"
    done
    for name in "${lenders[@]}"; do
        bound="1.15 * $(status "$name" .stored_bytes) + 16 * $MIB"
        sample "$1-$2-lender" "100 * $(memory_bytes "$name" VmRSS) / ($bound)"
    done
}

# Each pass draws its pages with replacement, so a third of the old sizes stay among the new.
churn() {
    local percent
    for percent in "${CHURN_PERCENTS[@]}"; do
        run_fio --rw randwrite --io_size $((${pages_of[$1]} * 4096)) --refill_buffers \
            --buffer_compress_percentage "$percent" "${jobs[@]}"
        weigh "$1" churned
    done
}

report() {
    local direction when role
    echo " ${meaning[$1]}"
    for direction in read write; do
        figure "$1-$direction" us/page "$direction: clients and lenders"
        processor_figures "$1-$direction"
        figure "$1-churned-$direction" us/page "$direction: both, once, after the churn"
        [[ $1 != device ]] ||
            ratio_target "$1-$direction" "control-$direction" '<= 1.3' "$direction, against control"
        [[ $1 != device && $1 != data ]] ||
            ratio_target "$1-$direction" "small-$direction" '<= 1.3' "$direction, against small"
        [[ $1 != lenders ]] || ratio_target "$1-$direction-borrower" "pair-$direction-borrower" \
            '<= 1.5' "$direction, the borrower's time against that with 2"
    done
    for when in filled churned; do
        for role in client lender; do
            target "$(highest "$1-$when-$role")" '<= 100' "$role's memory, $when, in % of its bound"
        done
    done
}

host c
cluster small 1 512M 1 $SMALL_MIB $SMALL_MIB
# A lender admits only what its host could hold, so this takes several, and 16 GiB of free memory.
cluster device 5 14G 1 65536 $SMALL_MIB
cluster control 5 512M 1 $SMALL_MIB $SMALL_MIB --stretch $((SMALL_MIB / 32))M
cluster data 1 2G 1 $((10 * SMALL_MIB)) $((10 * SMALL_MIB))
cluster pair 2 512M 1 $SMALL_MIB $SMALL_MIB --stretch $((SMALL_MIB / 32))M --mode remote-mirror
cluster lenders 32 512M 1 $SMALL_MIB $SMALL_MIB --stretch $((SMALL_MIB / 32))M --mode remote-mirror
cluster clients 1 512M 64 $((SMALL_MIB / 64)) $((SMALL_MIB / 64)) --stretch $((SMALL_MIB / 64))M

for ((round = 0; round < ROUNDS; round++)); do
    for case in $(in_turn "$round" "${CASES[@]}"); do
        choose "$case"
        cost "$case-read" "$case" read
        cost "$case-write" "$case" write
    done
done

for case in "${CASES[@]}"; do
    choose "$case"
    holds_its_data "$case"
    weigh "$case" filled
    churn "$case"
    cost "$case-churned-read" "$case" read
    cost "$case-churned-write" "$case" write
    report "$case"
done
