#!/usr/bin/env bash
# Control work on a mirrored device of 16,384 stretches: the start, a repair, a revocation and more.
#
# A full TiB would not fit on this host. So the case `whole` is full, but has small stretches. The
# others are of 1 TiB: `sparse` has a page in the middle of each stretch, and `dense` has 16 full
# stretches. CASES chooses among them.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

STRETCHES=16384
LIMIT_S=${LIMIT_S:-60} # a repair or a revocation is cut short after this
TIB_MIB=$((1024 * 1024))
read -ra CASES <<<"${CASES:-whole sparse dense}"
declare -A size_mib=([whole]=256 [sparse]=$TIB_MIB [dense]=$TIB_MIB)
declare -A used_mib=([whole]=256 [sparse]=$TIB_MIB [dense]=1024)
declare -A block_kib=([whole]=4 [sparse]=$((64 * 1024)) [dense]=4) # has one page of data
declare -A reserve=([whole]=all [sparse]=256M [dense]=256M)
declare -A meaning=([whole]="256 MiB in whole leases, full" [sparse]="1 TiB, a page in each stretch"
    [dense]="1 TiB, 16 stretches full")
MODE=remote-mirror WAIT_S=150
PRELOAD=$BUILD/tests/tools/preload_turns.so

# turns SERIES: samples the longest turn since the last call, of the client and of any lender.
turns() {
    local name files=()
    for name in "${lenders[@]}"; do
        files+=("turns.${pid[$name]}")
    done
    sample "$1-client-turn" "$(longest_us "turns.${pid[c]}") / 1000"
    sample "$1-lender-turn" "$(longest_us "${files[@]}") / 1000"
    truncate --size 0 turns.*
}

longest_us() {
    awk '$1 > most { most = $1 } END { print most + 0 }' "$@"
}

# watch SERIES COMMAND...: samples how long it takes, and the client's reads a second meanwhile.
watch() {
    local reads time_ns
    rpctl --control c.ctl status --json >before.json
    "${@:2}"
    rpctl --control c.ctl status --json >after.json
    read -r reads time_ns < <(jq --slurp --raw-output \
        '"\(.[1].reads - .[0].reads) \(.[1].uptime_ns - .[0].uptime_ns)"' before.json after.json)
    sample "$1-reads" "$reads * 1e9 / $time_ns"
    sample "$1-time" "$time_ns / 1e9"
}

# await_log REGEX: since the log was emptied. Polling would take the processors from the reads.
await_log() {
    local log
    exec {log}< <(exec tail --lines +1 --follow c.log)
    timeout "$LIMIT_S" grep -q "$1" <&"$log" || echo "  target MISSED: '$1' within $LIMIT_S s"
    kill "$!" 2>/dev/null || true
    exec {log}<&-
}

# revoke LENDER [OPTION...]
revoke() {
    rpctl --control "$1.ctl" revoke --timeout "${LIMIT_S}s" "${@:2}" >>revoke.log 2>&1 ||
        echo "  target MISSED: a revocation within $LIMIT_S s"
}

add_lender() {
    lender "$1" --lend-max 2G
    lenders+=("$1")
}

# The lender that holds the most for the client.
busiest() {
    status c '.lenders | max_by(.leased_bytes) | .name'
}

# Two lenders are in use throughout, and a spare takes the place of each that goes.
play() {
    local victim name began_us block_bytes=$((${block_kib[$1]} * 1024)) lenders=()
    local offset_bytes=$((block_bytes > 4096 ? block_bytes / 2 : 0))
    local data_bytes=$((${used_mib[$1]} * MIB * 4096 / block_bytes))
    trader t
    for name in a b d; do
        add_lender $name
    done
    : >c.log
    began_us=$(now_us)
    client c --size "${size_mib[$1]}M" --stretch $((${size_mib[$1]} * MIB / STRETCHES)) \
        --reserve "${reserve[$1]}" --start-timeout 150s
    sample "$1-start-time" "($(now_us) - $began_us) / 1e6"
    turns "$1-start"

    local job=(--name load --uri "$(uri c)" --bs 4k --blockalign "$block_bytes"
        --offset "$offset_bytes" --size $((${used_mib[$1]} * MIB - offset_bytes)))
    run_fio "${job[@]}" --rw "write:$((block_bytes - 4096))" --iodepth 16 --refill_buffers \
        --io_size "$data_bytes"
    turns "$1-writes"
    expect c ".copies.stretches_with_two == $STRETCHES and .used_bytes == $data_bytes"
    add_lender e
    start load ip netns exec c fio --thread --ioengine nbd --norandommap "${job[@]}" \
        --rw randread --time_based --runtime 1h
    wait_for holds c '.reads > 0'
    truncate --size 0 turns.*
    watch "$1-calm" sleep "$RUN_S"
    turns "$1-calm"

    for name in c "${lenders[@]}"; do
        expect "$name" ".name == \"$name\""
    done
    victim=$(busiest)
    rpctl --control "$victim.ctl" revoke --dry-run >>revoke.log
    turns "$1-queries"

    crash "$victim"
    read -ra lenders <<<"${lenders[*]/$victim/}"
    await_log 'health is now degraded'
    watch "$1-repair" await_log 'health is now healthy'
    turns "$1-repair"

    add_lender f
    watch "$1-revocation" revoke "$(busiest)"
    turns "$1-revocation"

    # The lender has to choose half of its leases.
    victim=$(busiest)
    revoke "$victim" --amount $(($(status "$victim" .leased_bytes) / 2))
    turns "$1-victims"

    # The client finds another lender at the address, and forgets all that the old one held.
    victim=$(busiest)
    : >c.log
    crash "$victim"
    lender "$victim" --lend-max 2G
    await_log 'restarted without its pages'
    wait_for holds c '.health == "healthy"'
    turns "$1-restart"

    expect c '.read_errors + .lost_pages + .bad_pages == 0'
    for name in load c "${lenders[@]}" t; do
        crash "$name"
    done
    rm ./*.ctl.paused
}

report() {
    local event role
    echo " ${meaning[$1]}"
    figure "$1-start-time" s "start"
    figure "$1-calm-reads" IOPS "reads at depth 1, with nothing else to do"
    for event in repair revocation; do
        figure "$1-$event-time" s "$event"
        figure "$1-$event-reads" IOPS "reads during the $event"
    done
    for event in start writes calm queries repair revocation victims restart; do
        for role in client lender; do
            figure "$1-$event-$role-turn" ms "$role's longest turn: $event"
        done
    done
    target "$(median "$1-start-time")" '< 2' "start, in seconds"
    for event in repair revocation; do
        ratio_target "$1-$event-reads" "$1-calm-reads" '>= 0.5' "reads during the $event"
    done
    for role in client lender; do
        for event in start queries repair revocation victims restart; do
            highest "$1-$event-$role-turn"
        done >longest.samples
        target "$(highest longest)" '<= 2' "$role's longest turn, in ms"
    done
}

for case in "${CASES[@]}"; do
    for ((round = 0; round < ROUNDS; round++)); do
        play "$case"
    done
    report "$case"
done
