#!/usr/bin/env bash
# A client leases little more than it stores, though its pages are scattered over 64 GiB and their
# compressibility changes. That holds through an upgrade. A lender of the first release gives whole
# leases.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/elastic.sh
. "$TESTS/lib/elastic.sh"

scatter() {
    load c "$1" --io_size 64M --randseed 1
    wait_for holds c ".room.stored_bytes == $(lent_to c stored_bytes a b d)"
}

agrees_with_lenders() {
    holds c ".health == \"healthy\" and .room.leased_bytes == $(lent_to c leased_bytes a b d)"
}

MODE=remote-mirror
trader t
for name in a b d; do
    lender $name
done
client c --size 64G --reserve 8M
is_frugal c 16 a b d
expect c ".health == \"healthy\" and .room.reserved_bytes >= 16 * $MIB"
scatter 95
is_frugal c 16 a b d
scatter 0
is_frugal c 16 a b d
check "$(lent_to c stored_bytes a b d) > 128 * $MIB" "what is stored"
rpctl --control c.ctl status | grep -E 'room: ample, 1[0-9]+ MiB stored, .* leased, .* reserved'
rpctl --control c.ctl upgrade
scatter 95
rpctl --control "$(status c '.lenders | max_by(.leases).name').ctl" revoke --timeout 60s
load c 95 --io_size 64M --randseed 1 --verify_only
WAIT_S=60 wait_for is_frugal c 16 a b d
wait_for agrees_with_lenders
stop c
wait_for holds b '.leased_bytes == 0'
stop a
stop d
rpctl --control b.ctl resume
wait_for holds traders '[.lenders[] | select(.advertised_bytes > 0).name] == ["b"]'

PATH=$BUILD/released/bin:$PATH lender old
client c --stretch 8M --reserve 2M
expect old ".leased_bytes == 64 * $MIB"
is_frugal c 2 b
verify c
expect c '.health == "healthy"'
stop c

stop old
refused 1 'reserve needs 1 GiB.*lower --reserve' rpclient --key key --traders "$TRADERS" \
    --size 64G --reserve 1G --start-timeout 900ms --socket x.nbd --control x.ctl
refused 2 "give 'all' or a size" rpclient --reserve most
