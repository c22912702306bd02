#!/usr/bin/env bash
# One lender with 64 clients, against nbdkit with 64 connections.
#
# These clients are not real-time. They share the lender's cores here, and would keep it off them.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

CLIENTS=64
CLIENT_MIB=2
DATA_MIB=$((CLIENTS * CLIENT_MIB))
WORKS=(read-1 write-1 read-16) # the direction, and the depth of each connection
RUN_S=$(calc "2 * $RUN_S")     # so many connections take a while to start

# load SERIES DEVICE WORK: samples what `metered` does, and SERIES-rate.
load() {
    local direction=${3%-*} jobs=("${client_jobs[@]}")
    [[ $2 == remote ]] || jobs=(--name plain --numjobs "$CLIENTS" --uri "${uri_of[plain]}")
    metered "$1" "$2" pages_moved \
        timed_fio --rw "rand$direction" --bs 4k --iodepth "${3#*-}" "${jobs[@]}"
    sample "$1-rate" "$(result "[.jobs[].$direction.iops] | add")"
}

host c
trader t
packaged_lender a --lend-max 512M
lenders_of[remote]=a client_jobs=()
for ((i = 0; i < CLIENTS; i++)); do
    client "c$i" --size ${CLIENT_MIB}M --stretch ${CLIENT_MIB}M
    borrower_of[remote]+=" c$i"
    client_jobs+=(--name "c$i" --uri "$(uri "c$i")")
done
run_fio --rw write --bs 128k --refill_buffers "${client_jobs[@]}"
expect a ".stored_pages == $DATA_MIB * 256"
holds_halved_pages a
plain_device a

for ((round = 0; round < ROUNDS; round++)); do
    for work in "${WORKS[@]}"; do
        for device in $(in_turn "$round" remote plain); do
            load "$work-$device" "$device" "$work"
        done
    done
done

for work in "${WORKS[@]}"; do
    echo " 4 KiB random ${work%-*}, depth ${work#*-} on each of $CLIENTS connections"
    for device in remote plain; do
        figure "$work-$device-rate" pages/s "$(label $device)"
        processor_figures "$work-$device"
    done
    ratio_target "$work-remote-rate" "$work-plain-rate" '>= 1' "pages a second, against nbdkit"
done
