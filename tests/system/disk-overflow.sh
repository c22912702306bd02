#!/usr/bin/env bash
# In mode remote the disk takes what no lender has room for, and what is revoked with nowhere
# else to go. All of it returns to lenders when there is room.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a --lend-max 16M
client c --size 32M --stretch 4M --disk c.disk --start-timeout 1s
verify c
expect c '.disk.stretches >= 4 and .disk.stretches < 8 and .disk.reads > 0'
stores_mib 8 a

fill c 32M
rpctl --control a.ctl revoke --timeout 20s
expect a '.leased_bytes == 0'
expect c '.disk.stretches == 8 and .lost_pages == 0'
intact c

start_verifying c --offset 24M
lender b
wait_for holds c '.disk.stretches == 0 and .health == "healthy"'
stop_verifying c
stores_mib 30 b
truncate --size 24M c.data
intact c
