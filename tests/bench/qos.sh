#!/usr/bin/env bash
# The share of a saturated lender that one client gets beside three greedy ones.
#
# A share means something only while the lender is the bottleneck. So it has one core, and sends
# without segmentation offload, and the clients on the other core are `reader`s, which have no NBD.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

MEASURE_S=2
READERS=(subject greedy1 greedy2 greedy3)
HALF=(--qos-slice 5ms --qos-period 10ms)

# start_reader NAME [OPTION...]
start_reader() {
    daemon "$1" taskset --cpu-list 1 reader --key key --traders "$TRADERS" --mode remote \
        --size 16M --name "$1" --domain "$1" --control "$1.ctl" --socket "$1.unused" "${@:2}"
}

# snapshot FILE: without jq, which would take a good part of a core from the measurement.
snapshot() {
    local name
    for name in "${READERS[@]}"; do
        rpctl --control "$name.ctl" status --json
    done >"$1"
}

# contest SERIES [SUBJECT_OPTION...]
contest() {
    local name began_us lender_us readers_us elapsed_us rates
    start_reader subject "${@:2}"
    for name in "${READERS[@]:1}"; do
        start_reader "$name"
    done
    for name in "${READERS[@]}"; do
        wait_for holds "$name" '.reads > 0'
    done

    snapshot before.json
    began_us=$(now_us) lender_us=$(cpu_us l) readers_us=$(cpu_us "${READERS[@]}")
    sleep "$MEASURE_S"
    lender_us=$(($(cpu_us l) - lender_us)) readers_us=$(($(cpu_us "${READERS[@]}") - readers_us))
    elapsed_us=$(($(now_us) - began_us))
    snapshot after.json

    rates=$(jq --null-input --slurpfile before before.json --slurpfile after after.json \
        '[$before, $after] | transpose |
         map((.[1].reads - .[0].reads) * 1e9 / (.[1].uptime_ns - .[0].uptime_ns))')
    sample "$1" "$(jq '100 * .[0] / add' <<<"$rates")"
    sample "$1-total" "$(jq 'add / 1000' <<<"$rates")"
    sample lender-busy "100 * $lender_us / $elapsed_us"
    sample readers-busy "100 * $readers_us / $elapsed_us"
    for name in "${READERS[@]}"; do
        stop "$name"
    done
}

check "$(nproc) >= 2" "cores for the lender and its clients"
trader t
PRELOAD=$BUILD/tests/tools/preload_no_gso.so lender l
pin l 0

for ((round = 0; round < ROUNDS; round++)); do
    contest control
    contest guaranteed "${HALF[@]}"
    contest capped "${HALF[@]}" --qos-spare no
done

figure control % "share with no guarantee"
figure guaranteed % "share with 50% and spare time"
figure capped % "share with 50% and no spare time"
figure control-total kpages/s "all four, with no guarantee"
figure guaranteed-total kpages/s "all four, with 50% and spare time"
figure capped-total kpages/s "all four, with 50% and no spare time"
figure lender-busy % "the lender's use of its core"
figure readers-busy % "the clients' use of theirs"
target "$(median lender-busy)" '>= 90' "the lender is the bottleneck, in % of its core"
target "$(median guaranteed)" '>= 45' "share with spare time, in %"
target "$(median capped)" '>= 45' "share without, in %"
