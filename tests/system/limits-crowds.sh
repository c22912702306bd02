#!/usr/bin/env bash
# Floods of connections and crowds of idle ones meet their limits, and keep nobody from being served.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
client c --size 4M
client d --size 4M
start_verifying c

declare -A target=([trader]=$(address t):7440 [lender]=$(address a):7441 [nbd]=d.nbd [admin]=a.ctl)
declare -A limit=([trader]=128 [lender]=128 [nbd]=32 [admin]=16)
EXCESS=40

# closed NAME CONDITION: how many of the crowd were closed at an age, in ms, that meets it.
closed() {
    awk "\$1 == \"closed\" { ms = \$2; count += ($2) } END { print count + 0 }" "$1.log"
}

# has_shed NAME COUNT
has_shed() {
    (($(closed "$1" 1) >= $2))
}

for name in "${!target[@]}"; do
    start "$name-flood" crowd leave "${target[$name]}" 3000 </dev/null
done
client e --size 1M
for name in "${!target[@]}"; do
    finish "$name-flood"
done

for name in "${!target[@]}"; do
    start "$name" crowd stay "${target[$name]}" $((limit[$name] + EXCESS)) </dev/null
done
for name in "${!target[@]}"; do
    wait_for has_shed "$name" $EXCESS
done

# Every place is taken now. Each newcomer from this host pushes one more of a crowd out.
client f --size 1M
verify f
verify d
expect a '.stored_bytes > 0'
expect traders '.traders[0].up'

for name in "${!target[@]}"; do
    finish "$name" # which it does once the server has closed them all
    early=$(closed "$name" 'ms < 4900')
    check "$early >= $EXCESS && $early <= $EXCESS + 4" "idle $name connections closed before 5 s"
done
logged admin 'too many callers'
logged admin 'no whole request came within 5 s'
check "$(cat t.log a.log | grep -c 'refused a connection') <= 6" "complaints, which are rationed"

# NBD connections that are past their handshake may idle for ever, so the newcomer is refused.
printf '\0\0\0\3IHAVEOPT\0\0\0\1\0\0\0\0' >export-name
for place in {1..32}; do
    start "nbd-$place" sh -c 'exec crowd stay d.nbd 1 <export-name'
    wait_for logged "nbd-$place" connected
done
refused 1 . nbdinfo --size "$(uri d)"
crash nbd-1
wait_for nbdinfo --size "$(uri d)"

stop_verifying c
expect c '.health == "healthy"'
