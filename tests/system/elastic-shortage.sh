#!/usr/bin/env bash
# As room runs out, stretches move, then go to the disk or give up their mirrors, and only then do
# writes fail. Each step is announced, and room that comes back is used.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/elastic.sh
. "$TESTS/lib/elastic.sh"

begin() {
    client c --size 64M --stretch 2M --reserve 2M "$@"
}

end() {
    stop c
    rm c.log
}

trader t
lender a --lend-max 20M

# The only lender fills, and another has appeared since.
begin
lender b --lend-max 20M
fill c 30M
intact c
expect c '.health == "healthy" and .write_errors == 0'
end

MODE=remote-mirror
begin
fill c 14M
wait_for holds c '.room.state == "low" and .health == "healthy"'
logged c 'room is running low'
rpctl --control c.ctl metrics | grep 'room_state{.*state="low"} 1'
fill c 30M
intact c
expect c '.health == "degraded" and .write_errors == 0'
logged c 'giving up mirrors'
head -c 64M /dev/urandom >more.data
dd if=c.data of=more.data conv=notrunc status=none
! nbdcopy more.data "$(uri c)" 2>copy.out || fail "64 MiB went into 40"
grep 'No space left' copy.out
expect c '.room | .state == "exhausted" and .refused_writes > 0'
logged c 'writes are failing, because no lender has room'
intact c
lender d --lend-max 70M
lender e --lend-max 70M
fill c 64M
wait_for holds c '.health == "healthy"'
intact c
end

stop d
stop e
begin --disk c.disk
fill c 64M
intact c
expect c '.write_errors == 0 and .disk.stretches > 0'
