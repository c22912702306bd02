# shellcheck shell=bash
# Old and new programs together. The old ones are those of the last release, which `make released`
# builds. The age of a program is `old` or `new`.

declare -A programs=([old]=$BUILD/released/bin [new]=$BUILD/bin)

# aged AGE COMMAND...: whatever COMMAND runs of rpswap, directly or not, is of that age.
aged() {
    local PATH=${programs[$1]}:$PATH
    "${@:2}"
}

# age_of COMMAND...: from its version, which names a commit if it was built from the history.
age_of() {
    local version
    version=$("$@" --version)
    if [[ $version == *' commit-'* ]]; then echo old; else echo new; fi
}

# has_age AGE NAME: the running process is of that age.
has_age() {
    # shellcheck disable=SC2154 # tests/lib.sh sets pid
    [[ $(age_of "/proc/${pid[$2]}/exe") == "$1" ]] || fail "$2 is not $1"
}

# launch AGE KIND NAME [OPTION...]: start a trader, lender or client, and see that it has that age.
launch() {
    aged "$@"
    has_age "$1" "$3"
}

# for_each_age ARGUMENT...: runs the scenario once with each $AGE, in a sandbox of its own. Given
# an age as its argument, the scenario runs with that one alone.
for_each_age() {
    if (($# == 0)); then
        trap - EXIT # this run starts no daemon, and so has no logs to show
        for AGE in old new; do
            echo "With AGE=$AGE"
            IN_SANDBOX='' "$TESTS/system/${0##*/}" $AGE || exit
        done
        exit
    fi
    AGE=$1
}

# ---- Two clients, which are named after their ages ----

STILL_MIB=3

# busy_clients: fio works on the end of each device. The start lies still, so that only
# a move or a repair can bring it to another lender.
busy_clients() {
    local age
    for age in old new; do
        launch $age client $age --size 4M --stretch 2M
        fill $age ${STILL_MIB}M
        start_verifying $age --offset ${STILL_MIB}M --bsrange 4k-32k --rate 4M
    done
}

# clients_are_well: both are paging, have all their pages, and have never had to relay one.
clients_are_well() {
    local age
    for age in old new; do
        wait_for holds $age ".health == \"healthy\" and .writes > $(status $age .writes)"
        intact $age
        expect $age '.read_errors + .write_errors + .lost_pages + .bad_pages == 0'
        ! logged $age relaying || fail "client $age relayed pages"
    done
}

clients_stop() {
    local age
    for age in old new; do
        stop_verifying $age
        stop $age
    done
}

# forwards FROM TO COMMAND...: COMMAND has both clients' still pages go straight between lenders.
forwards() {
    local before
    before=$(status "$1" .forwarded_pages)
    "${@:3}"
    wait_for holds "$1" ".forwarded_pages >= $before + 2 * $STILL_MIB * $MIB / 4096"
    wait_for holds "$2" ".stored_bytes >= 2 * $STILL_MIB * $MIB"
    clients_are_well
}

# ---- What the programs tell ----

# json_fields: the path and type of each field in the input.
json_fields() {
    jq --raw-output 'paths as $path |
        "\($path | map(strings // "[]") | join(".")) \(getpath($path) | type)"'
}

# metric_names: the type of each metric in the input, and each of its labels. A label keeps its
# value only if that is a state or the bound of a bucket.
metric_names() {
    awk '/^# TYPE/ { print $3, $4 }
        /^[a-z]/ {
            count = split($0, parts, /[{}]|",/)
            for (i = 2; i < count; i++) {
                if (parts[i] !~ /^(state|le)=/) sub(/=.*/, "", parts[i])
                gsub(/"/, "", parts[i])
                print parts[1], parts[i]
            }
        }'
}

# keeps_all OLD_FILE NEW_FILE: every line of the first is in the second.
keeps_all() {
    local missing
    [[ -s $1 ]] || fail "$1 is empty"
    missing=$(comm -23 <(sort -u "$1") <(sort -u "$2"))
    [[ -z $missing ]] || fail "$2 lacks these lines of $1:"$'\n'"$missing"
    echo "$2 has all $(sort -u "$1" | wc -l) lines of $1"
}

for program in rpclient rpsrvd rptrader rpctl; do
    [[ -x ${programs[old]}/$program ]] || fail "the old $program is missing; run: make released"
    for age in old new; do
        [[ $(age_of aged $age $program) == "$age" ]] || fail "the $age $program is not $age"
    done
done
