#!/usr/bin/env bash
# A marker written to the device is neither on the wire nor in the lender's memory.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

# lz4 leaves the first copy of the marker in each page as it is, so only sealing can hide it.
printf %s SECRET-6b1f0c9e2d >marker
head -c 1000 /dev/urandom | cat marker - >compressible
head -c 4000 /dev/urandom | cat marker - >incompressible
truncate --size 4k compressible incompressible
for _ in {1..128}; do cat compressible incompressible; done >c.data

offloads_off a
offloads_off c
trader t
lender a --domain LENDER-90d2c7a41e
capture a
client c
nbdcopy c.data "$(uri c)"
intact c

# The controls: the same searches do find what is there in the clear.
echo CONTROL-4e8a17b3f5 >"/dev/udp/$(address a)/9"
wait_for grep -qa CONTROL-4e8a17b3f5 a.pcap
stop a-capture
check "$(stat --format %s a.pcap) > MIB" "bytes captured"
check "$(printf LENDER-90d2c7a41e | memscan count "${pid[a]}") > 0" "its domain in the lender"
check "$(memscan count "${pid[c]}" <marker) > 0" "markers in the client"

check "$(grep -caFf marker a.pcap || true) == 0" "markers on the wire"
check "$(memscan count "${pid[a]}" <marker) == 0" "markers in the lender"
