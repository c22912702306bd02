# shellcheck shell=bash
# What a benchmark needs beyond a scenario's vocabulary. It takes samples of named series over
# several rounds, then prints each series as a figure. tests/bench/run looks for missed targets.
# shellcheck source=tests/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

PATH=$BUILD/tests/bench/tools:$PATH
ROUNDS=${ROUNDS:-5}
RUN_S=${RUN_S:-1.5}

# ---- Measuring ----

# calc EXPRESSION: in floating point.
calc() {
    awk "BEGIN { printf \"%.6f\\n\", ($1) }"
}

now_us() {
    echo "${EPOCHREALTIME//[!0-9]/}"
}

# seconds COMMAND...: how long it takes. Its output goes to timed.log.
seconds() {
    local began_us
    began_us=$(now_us)
    "$@" >>timed.log 2>&1
    calc "($(now_us) - $began_us) / 1e6"
}

# cpu_us NAME...: the processor time that their main threads have used.
cpu_us() {
    local name used_ns sum_ns=0
    for name; do
        read -r used_ns _ <"/proc/${pid[$name]}/schedstat"
        sum_ns=$((sum_ns + used_ns))
    done
    echo $((sum_ns / 1000))
}

# all_cpu_us NAME...: the same for all their threads, even those that have ended.
all_cpu_us() {
    local name pids=()
    for name; do
        pids+=("${pid[$name]}")
    done
    cputime "${pids[@]}"
}

# pin NAME CORE
pin() {
    taskset --all-tasks --cpu-list --pid "$2" "${pid[$1]}" >/dev/null
}

# ---- Series ----

# sample SERIES EXPRESSION
sample() {
    calc "$2" >>"$1.samples"
}

lowest() {
    sort -g "$1.samples" | sed -n 1p
}

highest() {
    sort -g "$1.samples" | sed -n '$p'
}

median() {
    sort -g "$1.samples" |
        awk '{ at[NR] = $1 } END { print (at[int((NR + 1) / 2)] + at[int(NR / 2) + 1]) / 2 }'
}

# ratio SERIES OVER UNDER: each round's sample of one series, divided by that of another.
ratio() {
    paste "$2.samples" "$3.samples" | awk '{ print $1 / $2 }' >"$1.samples"
}

# ---- Reporting ----

# figure SERIES UNIT MEANING: the median, and the range.
figure() {
    printf '  %-52s %8.1f %-8s (%.1f to %.1f)\n' "$3" "$(median "$1")" "$2" \
        "$(lowest "$1")" "$(highest "$1")"
}

# ratio_figure OVER UNDER MEANING: the same for the rounds' ratios.
ratio_figure() {
    ratio quotient "$1" "$2"
    printf '  %-52s %8.2f %-8s (%.2f to %.2f)\n' "$3" "$(median quotient)" times \
        "$(lowest quotient)" "$(highest quotient)"
}

# target VALUE COMPARISON MEANING: as in `target 0.7 '>= 0.5' ...`.
target() {
    local verdict=met
    awk "BEGIN { exit !($1 $2) }" || verdict=MISSED
    printf '  target %s: %s: %.2f %s\n' "$verdict" "$3" "$1" "$2"
}

# ratio_target OVER UNDER COMPARISON MEANING: on the median of the rounds' ratios.
ratio_target() {
    local range
    ratio quotient "$1" "$2"
    printf -v range '(%.2f to %.2f)' "$(lowest quotient)" "$(highest quotient)"
    echo "$(target "$(median quotient)" "$3" "$4") $range"
}
