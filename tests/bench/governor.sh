#!/usr/bin/env bash
# Jobs in a guest that swaps to rpswap, with rpgovernor and without. docs/governor.md has the
# method. KERNELS and CASES choose among those below, and VERBOSE=1 shows the governor's log.
[[ ${IN_SANDBOX-} ]] || "$(dirname "$0")/../guest/fetch-kernel" 6.1 6.12 || exit
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"
# shellcheck source=tests/lib/governor.sh
. "$TESTS/lib/governor.sh"

KERNELS=${KERNELS:-6.1 6.12}
CASES=${CASES:-$(echo protect-{group,host}-{sweep,random,xz} starve share-group-{sweep,random} \
    share-host-random useless offload idle)}

# shellcheck disable=SC2317,SC2154,SC2046 # the guest runs it, and its kernel sets `cases`
in_guest() {
    # shellcheck source=/dev/null
    . /bin/governor && . /bin/governor-cases
    run_cases $(echo "$cases" | tr , ' ')
}

# of SERIES: of the case at hand.
of() {
    median "$case.$1"
}

# compare MEANING FORMAT WITHOUT WITH
compare() {
    printf "  %-44s $2 without, $2 with\n" "$1" "$3" "$4"
}

report_protect() {
    compare "median MiB that all three had" %8.1f "$(of without.mib)" "$(of with.mib)"
    compare "page-ins" %8.0f "$(of without.page_ins)" "$(of with.page_ins)"
    compare "seconds to finish" %8.1f "$(of without.seconds)" "$(of with.seconds)"
    [[ $(of without.cut) == 0 ]] || echo "  The jobs without it were ended unfinished."
    target "$(of with.cut)" '== 0' "runs with it that did not finish"
    ratio_target "$case".with{,out}.page_ins '<= 0.5' "page-ins, with over without"
    ratio_target "$case".with{,out}.seconds '<= 0.5' "time, with over without"
}

report_starve() {
    compare "seconds beside an endless job" %8.1f "$(of without.seconds)" "$(of with.seconds)"
    compare "two jobs' work that was done, in %" %8.1f "$(of without.done)" "$(of with.done)"
    target "$(of with.done)" '>= 100' "two jobs' work that was done, in %"
}

heavy_percent() {
    calc "100 * $(of "$1.heavy") / ($(of "$1.a") + $(of "$1.heavy") + $(of "$1.b"))"
}

light_work() {
    calc "$(of "$1.a") + $(of "$1.b")"
}

report_rivals() {
    figure "$case.settling" s "until the memory has moved"
    compare "heavy job's visits a second" %8.0f "$(of without.heavy)" "$(of with.heavy)"
    compare "light jobs' visits a second" %8.0f "$(light_work without)" "$(light_work with)"
    compare "heavy job's memory, in KiB" %8.0f "$(of without.heavy_kib)" "$(of with.heavy_kib)"
}

report_share() {
    report_rivals
    compare "heavy job's part of the work, in %" %8.1f "$(heavy_percent without)" "$(heavy_percent with)"
    target "$(heavy_percent with)" '>= 70' "heavy job's part of the work, in %"
}

report_useless() {
    report_rivals
    target "$(calc "$(of with.heavy_kib) / 1024")" '<= 4' "heavy job's MiB, of 8"
}

report_offload() {
    figure "$case.with.seconds" s "until the memory has left"
    compare "idle job's memory that left, in %" %8.1f "$(of without.left)" "$(of with.left)"
    compare "busy job's visits a second" %8.0f "$(of without.busy)" "$(of with.busy)"
    compare "busy job's part of the processor, in %" %8.1f "$(of without.cpu)" "$(of with.cpu)"
    target "$(of with.left)" '>= 80' "idle job's memory that left, in %"
    target "$(calc "100 * $(of with.busy) / $(of without.busy)")" '>= 95' "busy job's speed, in %"
    target "$(calc "100 * $(of with.cpu) / $(of without.cpu)")" '>= 95' "its time at work, in %"
}

report_idle() {
    target "$(of cpu)" '< 0.5' "200 children and no shortage, in % of a core"
}

# Real data, at least twice as long as xz's dictionary.
head -c 4M "$(command -v qemu-system-x86_64)" >input

# report CASE: the guest calls it.
report() {
    local case=$1
    echo "Linux $kernel, $case"
    "report_${case%%-*}"
    rm "$case".*.samples
}

for kernel in $KERNELS; do
    GUEST_KERNEL=$kernel GUEST_LIMIT_S=3600 \
        GUEST_ARGUMENTS="cases=${CASES// /,} verbose=${VERBOSE-}" \
        governor_guest in_guest "$TESTS/bench/lib/governor-cases" "$(command -v xz)" input
done
