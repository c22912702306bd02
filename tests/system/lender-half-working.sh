#!/usr/bin/env bash
# Lenders that answer pings, but take or send no large datagram, are named and replaced.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

is_replaced() {
    holds c "(any(.lenders[]; .name == \"$1\") | not) and .health == \"healthy\""
}

MODE=remote-mirror
trader t
for name in a b c; do offloads_off $name; done
lender a
lender b
client c --size 16M --stretch 4M
fill c 8M

drop a 'meta l4proto udp udp length > 1000'
head -c 4096 /dev/urandom >page
io c 'write -s page 12M 4k'
expect c '.health == "degraded" and (.cause | test("lender a .*pages do not reach it"))'
expect c '.lenders[] | select(.name == "a") | .state == "silent" and (.trouble | test("pings"))'
lender d
wait_for is_replaced a
intact c

# Reads alone show this one, and each of them is answered by the other copy.
lender e
cut_off b c 'meta l4proto udp udp length > 1000'
crash a
freeze d
start reader intact c
wait_for logged c 'lender b .*sends no pages'
thaw d
finish reader
wait_for is_replaced b
intact c
