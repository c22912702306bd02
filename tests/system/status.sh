#!/usr/bin/env bash
# Status, top and metrics tell the truth, and stay plain text whatever things are called.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

NAME='q"\n\%s%n{x}[y]'
ODD=$'\e[2J\n\xc2\x9b"'

plain() {
    if LC_ALL=C grep -n '[^ -~]' "$@"; then
        fail "not plain text"
    fi
}

twin() {
    daemon "$1" rpsrvd --key key --traders "$TRADERS" --name "$NAME" --domain "$1" --lend-max 64M
}

revoking() {
    rpctl status >revoking.out
    grep -Eq '^    revoking: [0-9]+ MiB' revoking.out
}

MODE=remote-mirror
trader t
twin a
twin b
wait_for holds traders '[.lenders[] | select(.advertised_bytes > 0)] | length == 2'
client c --size 16M --stretch 4M --name "$NAME"
io c 'write -P 7 0 8M' 'read -P 7 0 8M'
expect c '.compression_ratio > 10 and .read_histogram.count == .reads'
expect c '.write_latency | 0 < .p50_ns and .p50_ns <= .p99_ns and .p99_ns <= .max_ns'

# A read that waits for its lenders counts in full.
freeze a
freeze b
start reader io c 'read -P 7 0 4k'
wait_for holds c '.copies.stretches_with_none > 0'
rpctl --control c.ctl status | tee silent.out
[[ $(sed -n 2p silent.out) == '  health: degraded'* ]] || fail "health does not come first"
sleep 0.5
thaw a
thaw b
finish reader
expect c '.read_latency | .max_ns > 4e8 and .p50_ns < .max_ns'

# These two are found without --control, and have paths that are not plain.
for suffix in "$ODD" $'\xff'; do
    daemon "odd${#suffix}" rpclient --key key --traders "$TRADERS" --mode remote --size 4M \
        --name "$NAME" --socket "odd$suffix"
    wait_for test -S "odd$suffix"
done
rpctl status | tee status.out
rpctl status --json >json.out
rpctl top --interval 100ms --count 2 >top.out
rpctl metrics >metrics.out
rptrader status --key key --traders "$TRADERS" >trader.out
plain {silent,status,json,top,metrics,trader}.out ./*.log
for file in {silent,status,top,trader}.out; do
    grep -Fq "$NAME" "$file" || fail "$file lacks the name"
done
check "$(cat {silent,status,top}.out | wc -L) <= 80" "columns"
[[ $(jq -r 'select(.role != "trader").name' json.out | sort -u) == "$NAME" ]] || fail "JSON's names"
[[ $(status traders '.lenders[0].name') == "$NAME" ]] || fail "the trader's JSON"
check "$(grep -c '^rpswap at' top.out) == 2" "frames"
grep -q 'reads: 0 pages/s' top.out

promtool check metrics <metrics.out
grep -Fq 'name="q\"\\n\\%s%n{x}[y]"' metrics.out
check "$(grep -c '^rpswap_lender_state{.*"lending"} 1$' metrics.out) == 2" "lenders"
check "$(grep -c '^rpswap_client_read_latency_seconds_count' metrics.out) == 2" "clients"
check "$(sed 's/ [^ ]*$//' metrics.out | sort | uniq -d | wc -l) == 0" "repeated series"
refused 2 'count.*the least is 1' rpctl top --count 0
grep -Fq '"odd?"' json.out || fail "a path that is not UTF-8 is left out"
refused 2 "2J[?]{3}.. is not a whole number" rpctl top --count "$ODD"

# Both lenders are needed for two copies, so this order waits.
start order rpctl --control "$(find /run/rpswap/rpsrvd -name '*.sock' | sort | head -1)" revoke
wait_for revoking
cat revoking.out
crash order

# On a terminal, top outlives its daemon, and puts the terminal back.
terminal() {
    tmux -S tmux.sock "$@"
}

shows() {
    terminal capture-pane -p >pane.out
    grep -Eq -- "$1" pane.out
}

restored() {
    [[ $(terminal display -p '#{alternate_on} #{cursor_flag} #{wrap_flag}') == "0 1 1" ]]
}

terminal -f /dev/null new-session -d -x 80 -y 24 sh
for key in q C-c; do
    terminal send-keys 'clear; stty -g >before; rpctl top --control c.ctl --interval 100ms' Enter
    wait_for shows 'reads: 0 pages/s'
    cat pane.out
    terminal resize-window -x 30 -y 5
    wait_for shows '^\.\.\.$'
    terminal resize-window -x 80 -y 24
    crash c
    wait_for shows 'rpctl: .*c.ctl'
    client c --size 16M --stretch 4M
    wait_for shows '^client: c$'
    terminal send-keys "$key"
    wait_for restored
    terminal send-keys "stty -g | cmp - before && echo same-$key" Enter
    wait_for shows "^same-$key"
done
terminal kill-server
