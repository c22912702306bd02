#!/usr/bin/env bash
# One trader with 5,000 lenders and 5,000 clients: its memory, the time of a status and of a scrape,
# and the longest lookup meanwhile.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"
# shellcheck source=tests/lib/view.sh
. "$TESTS/lib/view.sh"

HOSTS=5000
WAIT_S=60

is_whole() {
    rptrader status --key key --traders "$TRADERS" >view.out
    grep -qx "  lenders:  $HOSTS lending" view.out && grep -qx "  clients:  $HOSTS healthy" view.out
}

has_gathered() {
    sleep 1
    is_whole
}

# observe SERIES COMMAND...: times COMMAND, and the lookups that are made while it runs.
observe() {
    local began_us count longest_us
    rm -f asker.log
    daemon asker lookups --key key --traders "$TRADERS"
    wait_for logged asker ready
    began_us=$(now_us)
    "${@:2}" >"$1.out"
    sample "$1" "($(now_us) - $began_us) / 1000"
    stop asker
    read -r count _ _ longest_us _ < <(tail -n 1 asker.log)
    check "$count > 10" "lookups during $1"
    sample "$1-lookup" "$longest_us / 1000"
}

host t
trader t --metrics-listen "$(address t)"
daemon fleet fleet --key key --traders "$TRADERS"
wait_for has_gathered

for ((round = 0; round < ROUNDS; round++)); do
    observe rest sleep 0.5
    observe text view
    observe json view --json
    observe scrape scrape t
    sleep 0.5 # so that the next scrape cannot be given this one's text
done
is_whole
check "$(jq '.clients | length' json.out) == $HOSTS" "clients in the JSON"
check "$(grep -c '^rpswap_cluster_client_used_bytes' scrape.out) == $HOSTS" "clients in the metrics"
sample peak "$(memory_bytes t VmHWM) / $MIB"
sample page "$(stat --format %s scrape.out) / $MIB"

figure peak MiB "resident at the peak"
figure page MiB "size of a scrape"
figure text ms "status"
figure json ms "status --json"
figure scrape ms "scrape"
figure rest-lookup ms "longest lookup, with neither"
target "$(highest peak)" '< 256' "peak memory, in MiB"
for series in text json scrape; do
    figure $series-lookup ms "longest lookup during $series"
    target "$(highest $series)" '<= 1000' "slowest $series, in ms"
    target "$(highest $series-lookup)" '<= 10' "longest lookup during any $series, in ms"
done
