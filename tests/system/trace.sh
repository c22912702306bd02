#!/usr/bin/env bash
# A trace has every request and no contents, never holds up paging, and can be replayed.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

# record NAME: into NAME.trace, until `stop NAME`.
record() {
    start "$1" rpctl --control c.ctl trace "$1.trace"
    wait_for logged "$1" recording
}

load() {
    fio --name load --ioengine nbd --uri "$(uri c)" --size 16M --bs 4k --output load.out "$@"
}

# advised TRACE CONDITION [OPTION...]
advised() {
    rpctl advise "$1" --json "${@:3}" >advice.json
    jq --exit-status "$2" advice.json || fail "the advice on $1 lacks $2: $(<advice.json)"
}

trader t
lender a
lender b
client c --size 64M --stretch 4M

record loop
refused 1 'another trace' rpctl --control c.ctl trace second.trace
[[ ! -e second.trace ]] || fail "a refused trace left a file"
load --rw write --iodepth 8 --buffer_pattern '"TOPSECRET"'
load --rw read --loops 2
stop loop
logged loop 'recorded 12288 requests .* dropped 0' || fail "wrong counts: $(<loop.log)"
[[ $(stat --format %a loop.trace) == 600 ]] || fail "others may read the trace"
! grep -q TOPSECRET loop.trace || fail "the trace has contents"
refused 1 'exists already' rpctl --control c.ctl trace loop.trace

rpctl advise loop.trace
advised loop.trace '.complete and .reads == 8192 and .writes == 4096 and .pages == 4096 and
    .no_cache.read_round_trips == 8192 and .no_cache.pages_written == 4096 and
    all(.results[]; .hit_rate == 1) and .recommendation.cache_bytes == 8388608' --sizes 32M,8M
read -ra command < <(jq --raw-output .recommendation.command advice.json)
"${command[@]}" --control c.ctl
expect c '.cache.budget_bytes == 8388608'

# Pages that do not compress, read at random, are no case for a cache.
record random
load --rw write --iodepth 8 --refill_buffers
load --rw randread
stop random
advised random.trace '.recommendation.cache_bytes == 0'

# A frozen reader loses requests, and each of them is counted.
record frozen
freeze frozen
load --rw read --size 64M --bs 1M --iodepth 2 --loops 8
thaw frozen
stop frozen
advised frozen.trace '.dropped > 0 and .requests + .dropped == 8 * 16384' --sizes 2M

record killed
crash killed
wait_for sh -c 'rpctl --control c.ctl trace - --duration 50ms >idle.trace'
refused 1 'no requests' rpctl advise idle.trace

head -c 10000 loop.trace >short.trace
advised short.trace '.requests > 0 and (.complete | not)' 2>short.log
logged short truncated || fail "no warning of a truncated trace"
cat loop.trace loop.trace >twice.trace
refused 1 "damaged at byte $(stat --format %s loop.trace)" rpctl advise twice.trace
printf 'RPSTRACE\0\2\20\0\0\0\1\0' >future.trace
refused 1 'another version' rpctl advise future.trace
refused 1 'not a trace' rpctl advise c.log
refused 1 'is a directory' rpctl advise .
refused 2 'smallest cache' rpctl advise loop.trace --sizes 4M,1500k

record last
stop c
finish last
logged last 'ended early' || fail "no word of the client's stop"
