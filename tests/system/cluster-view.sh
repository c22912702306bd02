#!/usr/bin/env bash
# With fifty daemons, the view agrees with each one's own status, and names what has gone wrong.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/view.sh
. "$TESTS/lib/view.sh"

lenders=(l{1..30}) mirrored=(m{1..6}) plain=(p{1..11} wide)

# launch NAME PROGRAM [OPTION...]: it does not wait.
launch() {
    daemon "$1" "$2" --key key --traders "$TRADERS" --name "$1" --control "$1.ctl" "${@:3}"
}

borrow() {
    launch "$1" rpclient --socket "$1.nbd" --size 2M --stretch 1M --report 1s "${@:2}"
}

agrees() {
    local name
    view --json | jq --sort-keys '{
        lenders: [.lenders[] | {name, domain, address, state, version, keys, advertised_bytes,
            leased_bytes, stored_bytes}] | sort,
        clients: [.clients[] | {name, domain, health, cause, version, keys, size_bytes, used_bytes,
            lenders: .lenders | sort}] | sort,
        traders: [.traders[] | {name: .address, adverts, version, keys}] | sort}' >seen.json
    for name in "${!pid[@]}"; do
        rpctl --control "$name.ctl" status --json
    done | jq --slurp --sort-keys '{
        lenders: map(select(.role == "lender") | {name, domain, address, state, version, keys,
            advertised_bytes, leased_bytes, stored_bytes}) | sort,
        clients: map(select(.role == "client") | {name, domain, health, cause, version, keys,
            size_bytes, used_bytes, lenders: [.lenders[].name] | sort}) | sort,
        traders: map(select(.role == "trader") | {name, adverts, version, keys}) | sort}' >told.json
    diff seen.json told.json || { sleep 0.5 && false; }
}

# Only l1 has a domain of its own. So every mirrored client needs it, and no other may use it.
trader t1 --control t1.ctl
trader t2 --control t2.ctl
for name in "${lenders[@]}"; do
    host "$name"
    options=(--listen "$(address "$name"):7441" --lend-max 32M --poll 1s)
    [[ $name != l1 ]] || options+=(--domain rack1)
    launch "$name" rpsrvd "${options[@]}"
done
wait_for holds traders '[.lenders[] | select(.advertised_bytes > 0)] | length == 30'
for name in "${mirrored[@]}"; do
    borrow "$name" --mode remote-mirror --domain "$name"
done
for name in "${plain[@]::11}"; do
    borrow "$name" --mode remote --domain rack1
done
borrow wide --mode remote --domain rack1 --size 400M --stretch 4M
wait_for holds traders '.totals.clients == {healthy: 18}'
check "${#pid[@]} == 50" "daemons"
fill m1 2M
fill p1 1M

wait_for agrees
expect traders ".health == \"healthy\" and .totals.used_bytes == 3 * $MIB
    and .totals.leased_bytes == (6 * 4 + 11 * 2 + 400) * $MIB and .totals.keys[] == 50"
for name in t1 l1 m1; do
    expect $name ".pid == ${pid[$name]}"
done
exits 0 view --check
cat exits.out
is_readable exits.out
[[ $(head -1 exits.out) == 'cluster: healthy' ]] || fail "the health does not come first"
check "$(grep -Ec '^(l|m|p)[0-9]+ |^wide ' exits.out) == 48" "rows"

view --filter 'l2?' | tee filtered.out
check "$(grep -Ec '^l[0-9]+ ' filtered.out) == 10" "rows that match a pattern"
[[ $(view --filter wid --json | jq -c '[.lenders[].name, .clients[].name]') == '["wide"]' ]] ||
    fail "the filter of JSON"

# One host's status has a line for each of many lenders, and shows the traders.
expect wide '(.lenders | length > 10) and [.traders[].up] == [true, true]'
exits 0 rpctl --control wide.ctl status --check
mv exits.out wide.out
rpctl --control wide.ctl top --interval 100ms --count 1 >top.out
rpctl --control l2.ctl status >lender.out
cat wide.out
is_readable {wide,top,lender}.out
for file in {wide,top}.out; do
    grep -q '^  traders: 2 up$' "$file"
    check "$(wc -l <"$file") <= $(status wide '.lenders | length') + 25" "lines in $file"
done
! grep -F "$(status l2 .domain)" {wide,top,lender,filtered}.out || fail "a boot id is shown"

crash l1
WAIT_S=15 wait_for holds traders '[.attention[] | select(.kind | test("vanished|degraded")) | .name]
    == ["l1", "m1", "m2", "m3", "m4", "m5", "m6"]'
expect traders '[.clients[] | select(.silent_lenders == ["l1"]) | .cause | test("l1")] | length == 6'
exits 3 view --check
head -30 exits.out
is_readable exits.out
grep -q '^  ! lender l1 has vanished' exits.out
check "$(grep -Ec '^m[1-6] +degraded' exits.out) == 6" "degraded rows"
exits 0 view
exits 3 rpctl --control m1.ctl status --check

# The lender's successor ends the alarm. A client that stops leaves, and one that dies is missed.
launch l1 rpsrvd --listen "$(address l1):7441" --lend-max 32M --poll 1s --domain rack1
stop p2
wait_for holds traders '.health == "healthy" and (.clients | length == 17)'
wait_for agrees
crash p3
wait_for holds traders 'any(.attention[]; .kind == "client_vanished" and .name == "p3")'
borrow p3 --mode remote --domain rack1
wait_for holds traders '.health == "healthy" and (.clients | length == 17)'

# p1 has its only copies on these.
for name in $(status p1 '.lenders[].name'); do
    crash "$name"
    launch "$name" rpsrvd --listen "$(address "$name"):7441" --lend-max 32M
done
wait_for holds traders 'any(.attention[]; .kind == "client_failed" and .name == "p1")'
exits 4 view --check
exits 4 rpctl --control p1.ctl status --check
