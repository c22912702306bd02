#!/usr/bin/env bash
# One read at a time while 1% of the packets are lost in each direction, against nbdkit.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

# TCP makes only a few hundred reads a second here, which is too few for a 99th percentile.
RUN_S=$(calc "4 * $RUN_S")

# lose HOST: at random. It also counts what arrives, to show that the loss is what it should be.
lose() {
    offloads_off "$1"
    drop "$1" 'numgen random mod 100 == 0'
    on "$1" nft -f - <<-END
		table inet census {
		    counter arrived {}
		    counter batches {}
		    chain input {
		        type filter hook input priority -1
		        counter name arrived
		        meta length > $MTU counter name batches
		    }
		}
	END
}

# census HOST COUNTER
census() {
    on "$1" nft --json list counter inet census "$2" | jq '.. | .packets? // empty'
}

rpswap_device 2-lenders remote-mirror c a b
plain_device a
for name in a b c; do
    lose $name
done

for ((round = 0; round < ROUNDS; round++)); do
    for device in $(in_turn "$round" 2-lenders plain); do
        measure "$device" "$device" read 4k 1
    done
done

for name in a b c; do
    check "$(census $name batches) == 0" "packets that reached $name as a batch"
done
# Reads may keep to one lender, and nbdkit is on a.
for name in a c; do
    sample lost "100 * $(dropped $name) / $(census $name arrived)"
done
figure lost % "packets lost, in the two directions"
for device in 2-lenders plain; do
    figure $device-iops IOPS "$(label $device)"
    figure $device-p99 us "$(label $device): p99"
done
ratio_target 2-lenders-iops plain-iops '>= 10' "IOPS, against nbdkit's"
ratio_target plain-p99 2-lenders-p99 '> 20' "nbdkit's p99, against ours"
