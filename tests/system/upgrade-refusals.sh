#!/usr/bin/env bash
# A program that cannot take over leaves the old one serving, with an error that names the cause.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/upgrade.sh
. "$TESTS/lib/upgrade.sh"

not_upgraded() {
    refused 1 "$1.*old program is still serving" rpctl --control c.ctl upgrade
    intact c
    expect c ".pid == ${pid[c]} and .takeovers.upgrades == 0"
    wait_for has_no_children c
}

put_script() {
    printf '#!/bin/sh\n%s\n' "$1" >script
    put_program script
}

trader t
lender a
touch conf
client c --size 8M --config conf
fill c 8M

rm bin/rpclient
not_upgraded 'No such file'
head -c 20000 "$BUILD/bin/rpclient" >truncated
put_program truncated
not_upgraded 'killed by SIG(BUS|SEGV)'
put_script 'echo "libx.so.2: cannot open shared object file" >&2; exit 127'
not_upgraded 'libx.so.2'
put_script 'exit 0'
not_upgraded 'exited with status 0'
put_program "$BUILD/released/bin/rpclient"
not_upgraded 'unknown option'
put_script "LD_PRELOAD=$BUILD/tests/tools/preload_other_layout.so exec $BUILD/bin/rpclient \"\$@\""
not_upgraded "cannot read the running client's state, which has layout"
put_program "$BUILD/bin/rpclient"
printf '[rpclient]\ndead-after = soon\n' >conf
not_upgraded 'conf:2.*dead-after'
: >conf

# One that hangs holds up neither paging, nor a stop. Only one upgrade runs at a time.
put_script 'exec sleep 100'
start caller rpctl --control c.ctl upgrade
wait_for pgrep --parent "${pid[c]}" --exact sleep
intact c
refused 1 'another upgrade or reload is under way' rpctl --control c.ctl upgrade
stop c
! wait "${pid[caller]}" || fail "an upgrade that was cut short passed for a success"
unset 'pid[caller]'
! pgrep --exact sleep || fail "the new program is left"

put_program "$BUILD/released/bin/rpclient"
client old --size 8M
refused 1 'first release needs a restart' rpctl --control old.ctl upgrade
refused 2 "for rpclient's own use" "$BUILD/bin/rpclient" --successor=9
