#!/usr/bin/env bash
# A trader that holds 5,000 lenders' adverts and connections, against one that holds none.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

LENDERS=5000

# time_lookups TRADER ADVERTS: each answer must have that many.
time_lookups() {
    local median_us tail_us adverts
    daemon asker lookups --key key --traders "$(address "$1"):7440"
    sleep 1.5
    stop asker
    read -r _ median_us tail_us _ adverts < <(tail -n 1 asker.log)
    check "$adverts == $2" "adverts in each answer of $1"
    sample "$1" "$median_us"
    sample "$1-tail" "$tail_us"
}

all_connected() {
    (($(on full ss --no-header --tcp --numeric state established | wc -l) == LENDERS)) &&
        holds full ".adverts == $LENDERS"
}

host asker
trader idle --control idle.ctl
trader full --control full.ctl
daemon lenders advertisers --key key --traders "$(address full):7440"
wait_for all_connected

for ((round = 0; round < ROUNDS; round++)); do
    time_lookups idle 0
    time_lookups full 5
done
all_connected
sample idle-memory "$(memory_bytes idle VmRSS) / $MIB"
sample memory "$(memory_bytes full VmRSS) / $MIB"
sample peak "$(memory_bytes full VmHWM) / $MIB"

figure idle-memory MiB "resident, idle"
figure memory MiB "resident, full"
figure peak MiB "resident at the peak, as all connect at once"
figure idle us "median lookup, idle"
figure full us "median lookup, full"
figure idle-tail us "99th percentile, idle"
figure full-tail us "99th percentile, full"
target "$(highest peak)" '< 256' "peak memory, in MiB"
target "$(calc "$(median full) - $(median idle)")" '<= 1000' "lookup beyond the idle one, in us"
