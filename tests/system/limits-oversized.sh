#!/usr/bin/env bash
# Messages at each limit are taken, those a byte longer are refused, and paging goes on.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
client c --size 4M
start_verifying c

# bytes HEX [ZEROS]
bytes() {
    basenc --decode --base16 --ignore-garbage <<<"${1^^}"
    head -c "${2:-0}" /dev/zero
}

# answer TARGET [KEY]: send standard input, and print what came before the server hung up.
answer() {
    timeout "$WAIT_S" crowd stay "$1" 1 "${@:2}"
}

# advert SIZE ID: a frame of that size in all, padded with a field that nobody knows.
advert() {
    bytes "$(printf '%04x 01 01  06 0008 %016x' $(($1 - 2)) "$2")"
    bytes '0b 0008 000000ffffffffff  10 0007 04 1d11 c0000201'
    bytes "$(printf 'ff %04x' $(($1 - 39)))" $(($1 - 39))
}

# option SIZE: an NBD handshake with an unknown option of that length, and then ABORT.
option() {
    bytes "$(printf '00000003  49484156454f5054 000000ff %08x' "$1")" "$1"
    bytes '49484156454f5054 00000002 00000000'
}

# request SIZE: a line of that length for the admin socket.
request() {
    printf '%-*s\n' $(($1 - 1)) '{"command": "status"}'
}

{ advert 2048 1 && advert 2049 2 && advert 2048 3; } | answer "$(address t):7440" key
expect traders '.traders[0].adverts == 2' # the lender's, and the first of those
advert 2049 1 | answer "$(address a):7441" key
for target in "$(address t):7440" "$(address a):7441"; do
    bytes ffff | answer "$target" key # refused on its length alone
done

option 8192 | answer c.nbd | grep 000000ff80000001 # NBD_REP_ERR_UNSUP
option 8193 | answer c.nbd | grep 000000ff80000009 # NBD_REP_ERR_TOO_BIG

for socket in a.ctl c.ctl; do
    request 4096 | answer "$socket" | grep -o '{"result":'
    request 4097 | answer "$socket" | grep -o 'at most 4096 bytes'
done

client d --size 4M
verify d
stop_verifying c
expect c '.health == "healthy"'
