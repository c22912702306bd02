# shellcheck shell=bash
# The vocabulary of a scenario. Sourcing this file moves the script into tests/sandbox and into an
# empty folder. Every daemon gets a host of its own name: a network namespace on one bridge.
# Any command that fails ends the scenario, and shows the daemons' logs.
set -Eeuo pipefail
shopt -s inherit_errexit

TESTS=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
BUILD=$(realpath -m "${BUILD:-$TESTS/../build}")
export BUILD GUEST_CACHE=${GUEST_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/rpswap}
[[ ${IN_SANDBOX-} ]] || exec "$TESTS/sandbox" "$0" "$@"
PATH=$BUILD/bin:$BUILD/tests/tools:$PATH
cd "$TMPDIR"

# A scenario may change these before it starts the hosts and daemons that they apply to.
MTU=1500
FAMILY=4
MODE=remote
WAIT_S=30

MIB=$((1024 * 1024))
TRADERS=
declare -A pid=() host_number=()

# ---- Checks ----

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# check ARITHMETIC MEANING
check() {
    (($1)) || fail "$2: $1"
}

# wait_for COMMAND...: it soon slows down, since each try takes processor time from other tests.
wait_for() {
    local deadline=$((SECONDS + WAIT_S)) wait_tries=0
    until "$@" &>wait.out; do
        ((SECONDS < deadline)) || fail "timed out waiting for: $*"$'\n'"$(<wait.out)"
        if ((wait_tries++ < 8)); then sleep 0.05; else sleep 0.2; fi
    done
}

# refused STATUS REGEX COMMAND...: COMMAND exits with STATUS, and one line of errors that matches.
refused() {
    local status=0
    "${@:3}" 2>refused.out || status=$?
    cat refused.out
    check "$status == $1" "the exit status of ${*:3}"
    check "$(wc -l <refused.out) == 1" "lines of errors"
    grep -Eiq -- "$2" refused.out || fail "the error does not match '$2'"
}

# ---- Hosts ----

# host NAME: make it, unless it exists. It has eth0, whose other end on the bridge is to-NAME.
host() {
    [[ ! -v host_number[$1] ]] || return 0
    local number=$((${#host_number[@]} + 10))
    host_number[$1]=$number
    ip netns add "$1"
    on "$1" tee /proc/sys/net/ipv6/conf/default/accept_dad <<<0 >/dev/null
    ip link add "to-$1" mtu "$MTU" type veth peer name eth0 mtu "$MTU" netns "$1"
    ip link set "to-$1" master br0 up
    ip -netns "$1" -batch - <<-END
		link set lo up
		link set eth0 up
		address add 192.0.2.$number/24 dev eth0
		address add 2001:db8::$number/64 dev eth0
	END
}

# on HOST COMMAND...
on() {
    ip netns exec "$@"
}

# address HOST: as the programs take it, in $FAMILY.
address() {
    if ((FAMILY == 6)); then
        echo "[2001:db8::${host_number[$1]}]"
    else
        echo "192.0.2.${host_number[$1]}"
    fi
}

# offloads_off HOST: its datagrams then cross the link one by one, as they would on a wire.
offloads_off() {
    host "$1"
    on "$1" ethtool -K eth0 tx off gso off gro off tx-udp-segmentation off >/dev/null
}

# counter HOST REGEX: the sum of the kernel's network counters that match, as nstat names them.
counter() {
    on "$1" nstat -asz | awk -v name="^($2)\$" '$1 ~ name { sum += $2; found = 1 }
        END { if (!found) exit 1; print sum }'
}

# capture HOST: record its link in HOST.pcap, until `stop HOST-capture`.
capture() {
    host "$1"
    start "$1-capture" tcpdump -i "to-$1" -Z root -B 65536 -s 9100 --immediate-mode -U -w "$1.pcap"
    wait_for logged "$1-capture" 'listening on'
}

# ---- Processes ----

# start NAME COMMAND...: in the background as ${pid[NAME]}, with its output in NAME.log.
start() {
    "${@:2}" >>"$1.log" 2>&1 &
    pid[$1]=$!
}

# finish NAME: wait for it, and require success.
finish() {
    wait "${pid[$1]}" || fail "$1 exited with status $?"
    unset "pid[$1]"
}

stop() {
    kill "${pid[$1]}"
    finish "$1"
}

crash() {
    kill -KILL "${pid[$1]}"
    wait "${pid[$1]}" 2>/dev/null || true
    unset "pid[$1]"
}

freeze() {
    kill -STOP "${pid[$1]}"
    wait_for grep -q '^State:.T' "/proc/${pid[$1]}/status"
}

thaw() {
    kill -CONT "${pid[$1]}"
}

# logged NAME REGEX
logged() {
    grep -Eiq -- "$2" "$1.log"
}

# memory_bytes NAME FIELD: VmRSS is what is resident now, and VmHWM the most that ever was.
memory_bytes() {
    echo $(($(awk -v field="$2:" '$1 == field { print $2 }' "/proc/${pid[$1]}/status") * 1024))
}

# ---- Daemons: each function returns once its daemon is of use. Later options win. ----

# daemon NAME COMMAND...: start it on host NAME, with $PRELOAD as its LD_PRELOAD.
daemon() {
    host "$1"
    start "$1" ip netns exec "$1" env LD_PRELOAD="${PRELOAD-}" "${@:2}"
}

# trader NAME [OPTION...]
trader() {
    host "$1"
    local at
    at=$(address "$1"):7440
    [[ ,$TRADERS, == *,"$at",* ]] || TRADERS+=${TRADERS:+,}$at
    daemon "$1" rptrader serve --key key --listen "$at" "${@:2}"
    wait_for rptrader status --key key --traders "$at"
}

# lender NAME [OPTION...]
lender() {
    host "$1"
    daemon "$1" rpsrvd --key key --traders "$TRADERS" --listen "$(address "$1"):7441" \
        --name "$1" --domain "$1" --control "$1.ctl" --lend-max 512M "${@:2}"
    wait_for holds traders "any(.lenders[]; .name == \"$1\" and .advertised_bytes > 0)"
}

# client NAME [OPTION...]: its device is at `uri NAME`.
client() {
    daemon "$1" rpclient --key key --traders "$TRADERS" --mode "$MODE" --size 64M \
        --name "$1" --domain "$1" --control "$1.ctl" --socket "$1.nbd" "${@:2}"
    wait_for nbdinfo --size "$(uri "$1")"
}

# status NAME FILTER: a daemon's status through jq. The name `traders` asks the traders.
status() {
    if [[ $1 == traders ]]; then
        rptrader status --key key --traders "$TRADERS" --json
    else
        rpctl --control "$1.ctl" status --json
    fi | jq --exit-status --raw-output "$2"
}

# holds NAME CONDITION: for wait_for.
holds() {
    [[ $(status "$1" "$2") == true ]]
}

# expect NAME CONDITION
expect() {
    holds "$1" "$2" || fail "$1 does not have $2: $(status "$1" .)"
}

# ---- A client's device ----

uri() {
    echo "nbd+unix:///?socket=$PWD/$1.nbd"
}

# io CLIENT COMMAND...: qemu-io's commands, such as 'write -P 7 0 4k' and 'read -P 7 0 4k'.
io() {
    local command arguments=()
    for command in "${@:2}"; do
        arguments+=(-c "$command")
    done
    qemu-io --format raw --discard unmap "${arguments[@]}" "$(uri "$1")" >io.out ||
        { cat io.out && false; }
}

# fill CLIENT SIZE: write random bytes at the start, and keep a copy for `intact`.
fill() {
    head -c "$2" /dev/urandom >"$1.data"
    nbdcopy "$1.data" "$(uri "$1")"
}

intact() {
    nbdcopy "$(uri "$1")" "$1.read"
    cmp --bytes "$(stat --format %s "$1.data")" "$1.data" "$1.read"
}

# verify CLIENT [FIO_OPTION...]: write the whole device at random, and check every block.
verify() {
    fio --name verify --ioengine nbd --uri "$(uri "$1")" --rw randwrite --bsrange 4k-128k \
        --iodepth 16 --verify crc32c --verify_fatal 1 --verify_state_save 0 \
        --output "$1-fio.out" "${@:2}" || { cat "$1-fio.out" && false; }
}

# start_verifying CLIENT [FIO_OPTION...]: repeat `verify` until `stop_verifying CLIENT`.
start_verifying() {
    touch "$1.verifying"
    start "$1-verify" keep_verifying "$@"
}

keep_verifying() {
    local round=1
    while verify "$@" --randseed $((round++)) || exit; [[ -e $1.verifying ]]; do :; done
}

stop_verifying() {
    rm "$1.verifying"
    finish "$1-verify"
}

# ---- The guest ----

# guest FUNCTION [FILE...]: run FUNCTION, which is POSIX shell, as root in a guest on the bridge.
# It may use the functions in guest/init and the FILEs. guest/boot lists the settings.
guest() {
    local line call status=lost keyboard
    printf '%s\n' "TRADERS='$TRADERS' MODE=$MODE OUTGROW=${OUTGROW-}" "$(declare -f "$1")" "$1" >guest.script
    [[ -p keyboard ]] || { mkfifo keyboard && ip tuntap add tap0 mode tap; }
    ip link set tap0 master br0 up
    exec {keyboard}<>keyboard
    while IFS= read -r -u 3 line; do
        line=${line%$'\r'}
        case $line in
        *GUEST-CALL\ *)
            read -ra call <<<"${line#*GUEST-CALL }"
            "${call[@]}"
            echo >&"$keyboard"
            ;;
        *GUEST-EXIT\ *) status=${line##* } ;;
        *reboot:\ Power\ down* | *sysrq:\ Power\ Off*) ;;
        *) echo "guest: $line" ;;
        esac
    done 3< <("$TESTS/guest/boot" guest.script key "$BUILD"/bin/{rpclient,rpctl} \
        "$BUILD/tests/tools/hog" "${@:2}" <keyboard)
    exec {keyboard}>&-
    [[ $status != lost ]] || fail "the guest hung or crashed"
    [[ $status == 0 ]] || fail "the guest's script exited with status $status"
}

# stores_mib MIB LENDER...: each of them holds at least that much.
stores_mib() {
    local name
    for name in "${@:2}"; do
        expect "$name" ".stored_bytes >= $1 * $MIB"
    done
}

# ---- Start and end ----

conclude() {
    local status=$? name
    # Look at all before killing any: one's death can be the end of another.
    for name in "${!pid[@]}"; do
        kill -0 "${pid[$name]}" 2>/dev/null || { echo "FAILED: $name had died" && status=1; }
    done
    ((${#pid[@]} == 0)) || kill -KILL "${pid[@]}" 2>/dev/null || true
    wait "${pid[@]}" 2>/dev/null || true
    ((status == 0)) || tail --verbose --lines 20 ./*.log
    exit "$status"
}

trap 'echo "FAILED at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR
trap 'fail "stopped by a signal"' TERM
trap conclude EXIT

tee /proc/sys/net/ipv6/conf/default/accept_dad <<<0 >/dev/null
# A bridge with no address of its own takes that of a port, and would change it as hosts arrive.
ip -batch - <<END
link add br0 address 02:00:00:00:00:01 type bridge mcast_snooping 0
link set br0 up
address add 192.0.2.1/24 dev br0
address add 2001:db8::1/64 dev br0
END
rpctl keygen key >/dev/null
