#!/usr/bin/env bash
# The systemd units are valid, the lender and trader are well confined, and each daemon reports
# its readiness and status.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

mkdir units rpswap
cp "$TESTS/../systemd/unit-helper" rpswap/
for template in "$TESTS"/../systemd/*.service.in; do
    sed "s|@BINDIR@|$BUILD/bin|g; s|@LIBEXECDIR@|$PWD|g; s|@SYSCONFDIR@|/etc|g" "$template" \
        >"units/$(basename "$template" .in)"
done

# Most complaints leave the exit status at 0.
complaints=$(systemd-analyze verify --man=no units/*.service 2>&1) || fail "$complaints"
[[ ! $complaints ]] || fail "$complaints"

for unit in rpsrvd rptrader; do
    systemd-analyze security --offline=yes --threshold=24 "units/$unit.service" | tail -n 1
done

refused 1 'absent does not exist' rpswap/unit-helper check-key absent
rpswap/unit-helper check-key key
install -m 640 key open-key
refused 1 'chmod 600 open-key' rpswap/unit-helper check-key open-key

EXIT_CODE=exited EXIT_STATUS=0 rpswap/unit-helper check-client-exit
refused 1 'status 2' env EXIT_CODE=exited EXIT_STATUS=2 rpswap/unit-helper check-client-exit
refused 1 SIGKILL env EXIT_CODE=killed EXIT_STATUS=KILL rpswap/unit-helper check-client-exit

# shellcheck disable=SC2016
start notices perl -MIO::Socket::UNIX -e '$| = 1;
    $socket = IO::Socket::UNIX->new(Type => SOCK_DGRAM, Local => "notify");
    print "$_\n" while defined $socket->recv($_, 4096)'
wait_for test -S notify
export NOTIFY_SOCKET=$PWD/notify
trader t
wait_for logged notices 'STATUS=0 lenders known'
lender a
wait_for logged notices 'STATUS=1 lender known'
client c
fill c 4M
wait_for logged notices 'STATUS=healthy, 4 MiB of 64 MiB used'
wait_for logged notices 'STATUS=lending, 64 MiB leased'
grep -Pzq 'READY=1\nSTATUS=healthy' notices.log || fail "the client never said that it was ready"
! grep -Pzq 'READY=1\nSTATUS=looking' notices.log || fail "the client was ready too early"

# A reload finds the admin socket of the unit's own client, wherever that is.
client other --mode local --disk other.disk
MAINPID=${pid[c]} rpswap/unit-helper reload-client "$BUILD/bin"
expect c '.takeovers.upgrades == 1'
expect other '.takeovers.upgrades == 0'
intact c
stop other
refused 1 'does not answer' env MAINPID=$$ rpswap/unit-helper reload-client "$BUILD/bin"

kill "${pid[a]}"
wait_for grep -Pzq 'STOPPING=1\nSTATUS=draining, 64 MiB left' notices.log
stop c
finish a
