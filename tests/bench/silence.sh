#!/usr/bin/env bash
# The longest read and the longest write when a mirrored lender goes silent under a mixed load.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

DEAD_AFTER_MS=2000 # the client's default

# load SECONDS: the reader is a job of its own, or it would stop once writes filled the queue.
# It takes the even pages and the writer the odd ones: swap never reads a page that it is writing.
load() {
    fio --ioengine nbd --uri "$(uri c)" --bs 4k --time_based --runtime "$1" --norandommap \
        --blockalign 8k --size 65532k --output-format json --output load.json \
        --name reader --rw randread --iodepth 8 --rate_iops 5000 \
        --name writer --offset 4k --rw randwrite --iodepth 32 --rate_iops 5000 >>load.log
}

# sample_longest SERIES: of the latest load.
sample_longest() {
    sample "$1-read" "$(jq '.jobs[0].read.lat_ns.max' load.json) / 1e6"
    sample "$1-write" "$(jq '.jobs[1].write.lat_ns.max' load.json) / 1e6"
}

# The repair onto the spare lender is part of what is measured.
silence_round() {
    local lenders=(a) disk=(--disk c.disk) name victim=a reads
    [[ $MODE == local-mirror ]] || lenders=(a b) disk=()
    for name in "${lenders[@]}"; do
        lender "$name"
    done
    client c --stretch 8M "${disk[@]}"
    fill c 64M
    lender spare
    load 1
    sample_longest "$MODE-control"

    # Freeze the lender that the reads go to.
    if [[ $MODE == remote-mirror ]] && holds b ".reads > $(status a .reads)"; then victim=b; fi
    reads=$(status $victim .reads)
    start load load 4
    wait_for holds $victim ".reads > $reads + 500"
    freeze $victim
    finish load
    sample_longest "$MODE"
    expect c ".health == \"healthy\" and all(.lenders[]; .name != \"$victim\")"

    thaw $victim
    for name in c spare "${lenders[@]}"; do
        stop "$name"
    done
}

trader t
for MODE in remote-mirror local-mirror; do
    for ((round = 0; round < ROUNDS; round++)); do
        silence_round
    done
    for kind in read write; do
        figure $MODE-control-$kind ms "$MODE: longest $kind, no fault"
        figure $MODE-$kind ms "$MODE: longest $kind, lender frozen"
    done
    target "$(highest $MODE-read)" '<= 50' "$MODE: longest read of all, in ms"
    target "$(highest $MODE-write)" "<= $((DEAD_AFTER_MS + 500))" \
        "$MODE: longest write of all, in ms"
done
