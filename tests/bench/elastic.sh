#!/usr/bin/env bash
# Filling an empty device with a small reserve and with whole leases, and the room that each takes.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

SIZE_MIB=1024

# The cluster's RAM that the lenders count as committed: 1.07 times what is leased.
taken_bytes() {
    calc "$(status c .room.leased_bytes) * 4384 / 4096"
}

# fill_round SERIES RESERVE
fill_round() {
    local filled
    client c --size ${SIZE_MIB}M --reserve "$2"
    sample "$1-idle" "$(taken_bytes) / $MIB"
    for filled in quarter whole; do
        case $filled in
        quarter) set -- "$1" --size $((SIZE_MIB / 4))M ;;
        whole) set -- "$1" --offset $((SIZE_MIB / 4))M ;;
        esac
        run_fio --name fill --uri "$(uri c)" --rw write --bs 128k --iodepth 16 --refill_buffers=0 \
            "${@:2}"
        sample "$1-longest" "$(result '.jobs[0].write.lat_ns.max') / 1e6"
        sleep 1.2 # for the lenders' reports
        sample "$1-$filled" "$(taken_bytes) / $(status c .used_bytes)"
    done
    sample "$1-rate" "$(result '.jobs[0].write.bw_bytes') / $MIB"
    expect c '.health == "healthy" and .write_errors == 0'
    stop c
}

MODE=remote-mirror
trader t
lender a --lend-max 2G
lender b --lend-max 2G
for ((round = 0; round < ROUNDS; round++)); do
    for reserve in $(in_turn "$round" all 32M); do
        fill_round "$reserve" "$reserve"
    done
done

# One of the lenders fills halfway through, and another that the client has never used takes over.
stop b
lender b --lend-max 256M
for ((round = 0; round < ROUNDS; round++)); do
    client c --size ${SIZE_MIB}M --reserve 32M
    lender spare --lend-max 2G
    run_fio --name fill --uri "$(uri c)" --rw write --bs 128k --iodepth 16 --refill_buffers=0
    sample moving-longest "$(result '.jobs[0].write.lat_ns.max') / 1e6"
    sample moving-rate "$(result '.jobs[0].write.bw_bytes') / $MIB"
    wait_for holds c '.health == "healthy" and .write_errors == 0'
    expect spare '.stored_bytes > 0'
    stop c
    stop spare
done

for reserve in all 32M; do
    figure "$reserve-rate" MiB/s "reserve $reserve: filling"
    figure "$reserve-longest" ms "reserve $reserve: longest write"
    figure "$reserve-idle" MiB "reserve $reserve: RAM taken when empty"
    printf '  %-52s %8.2f\n' \
        "reserve $reserve: RAM for each byte, a quarter full" "$(median "$reserve-quarter")" \
        "reserve $reserve: RAM for each byte, full" "$(median "$reserve-whole")"
done
figure moving-rate MiB/s "a lender fills up: filling"
figure moving-longest ms "a lender fills up: longest write"
ratio_target 32M-rate all-rate '>= 0.9' "a reserve against whole leases"
target "$(highest 32M-longest)" '<= 100' "longest write of all, in ms"
target "$(highest moving-longest)" '<= 100' "longest write when a lender fills up, in ms"
