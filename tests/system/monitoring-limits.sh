#!/usr/bin/env bash
# The metrics are off by default, and their callers are held to the stated limits.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/view.sh
. "$TESTS/lib/view.sh"

# answered CODE [CURL_OPTION...]
answered() {
    local code
    code=$(scrape t --output /dev/null --write-out '%{http_code}' "${@:2}" 2>/dev/null || true)
    [[ $code == "$1" ]] || fail "${*:2} is answered with $code, not $1"
}

descriptors() {
    find "/proc/${pid[t]}/fd" -mindepth 1 | wc -l
}

has_closed() {
    (($(grep -c '^closed' idlers.log) == $1))
}

trader t
check "$(on t ss --no-header --listening --tcp | wc -l) == 1" "ports of a trader by default"
stop t

at=$(address t)
refused 1 "cannot serve metrics on $at:7440.*--metrics-listen" \
    on t rptrader serve --key key --listen "$at" --metrics-listen "$at:7440"
refused 2 'metrics-listen' rptrader serve --key key --metrics-listen "$at:port"

trader t --metrics-listen "$at"
lender a
for _ in {1..10}; do # control connections take over the numbers of the callers' descriptors
    answered 200
    expect traders '.traders[0].up'
done
answered 200 --head
answered 404 --request-target /
answered 501 --request DELETE
answered 413 --request GET --data x
answered 200 --header "X: $(printf '%7000s' x | tr ' ' x)"
answered 400 --header "X: $(printf '%9000s' x | tr ' ' x)"
printf '\0\377 nonsense\r\n\r\n' | crowd stay "$at:7442" 1 | grep '400 Bad Request'

# Callers that say nothing give way to the next, and those that leave early harm nobody.
before=$(descriptors)
start idlers crowd stay "$at:7442" 40
wait_for has_closed 32
check "$(descriptors) <= $before + 8" "descriptors"
scrape t | grep -x 'rpswap_cluster_lenders{state="lending"} 1'
printf 'GET /metrics HTTP/1.1\r\n\r\n' | crowd leave "$at:7442" 50
finish idlers
wait_for scrape t
expect traders '.traders[0].up'
stop t
