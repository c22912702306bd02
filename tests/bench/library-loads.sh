#!/usr/bin/env bash
# Four loads under each of librpswap's policies, on rpswap and on nbdkit, against plain memory.
# Each runs once. LOADS chooses among them.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

POLICIES=(fifo lru mru auto)
declare -A mib_of=([matrix]=24 [sort]=32 [loop]=8 [keys]=4)
declare -A faults=() pages_read=()

row() {
    printf '  %-9s %-7s %9s %9s %9s %11s %14s\n' "$@"
}

# run LOAD PERCENT POLICY: the counts are those on rpswap.
run() {
    local device took_s count read written result times=()
    for device in plain remote; do
        on c regionload "$1" "${mib_of[$1]}" "${uri_of[$device]}" "$3" "$2" >load.out
        read -r took_s count read written _ _ result <load.out
        [[ $result == "$expected" ]] || fail "$* on $device has a different result"
        times=("$(printf %.2f "$took_s")" "${times[@]}")
    done
    # shellcheck disable=SC2034 # judge reads them by name
    faults[$3]=$count pages_read[$3]=$read
    row "$2%" "$3" "${times[@]}" "$count" "$read" "$written"
}

# judge LOAD PERCENT MEASURE: a fault can bring many pages, so both are held to the targets.
judge() {
    local -n counts=$3
    local best
    best=$(printf '%s\n' "${counts[fifo]}" "${counts[lru]}" "${counts[mru]}" | sort -n | sed -n 1p)
    target "$(calc "${counts[auto]} / $best")" '<= 1.25' "auto against the best, in ${3/_/ }"
    [[ "$1 $2" != 'loop 90' ]] ||
        target "$(calc "${counts[mru]} / ${counts[lru]}")" '<= 0.25' "mru against lru, in ${3/_/ }"
}

rpswap_device remote remote c a
plain_device a

for load in ${LOADS:-matrix sort loop keys}; do
    regionload "$load" "${mib_of[$load]}" >load.out
    read -r took_s _ _ _ _ _ expected <load.out
    printf ' %s of %s MiB: %.2f s in plain memory\n' "$load" "${mib_of[$load]}" "$took_s"
    row resident policy 'rpswap s' 'nbdkit s' faults 'pages read' 'pages written'
    for percent in 100 90 50 25; do
        [[ $percent != 90 || $load == loop ]] || continue
        for policy in "${POLICIES[@]}"; do
            run "$load" "$percent" "$policy"
        done
        ((percent < 100)) || continue
        judge "$load" "$percent" faults
        judge "$load" "$percent" pages_read
    done
done
