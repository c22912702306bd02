# shellcheck shell=bash
# Faults of the network. Packets are dropped where they arrive, so the sender gets no hint.

# drop HOST MATCH: HOST drops the packets that match, as nftables puts it, until `mend HOST`.
drop() {
    host "$1"
    on "$1" nft -f - <<-END
		table inet faults {
		    chain input {
		        type filter hook input priority 0
		        $2 counter drop
		    }
		}
	END
}

mend() {
    on "$1" nft delete table inet faults
}

# dropped HOST: how many packets so far.
dropped() {
    on "$1" nft --json list table inet faults | jq '[.. | .packets? // empty] | add'
}

# cut_off FROM TO [MATCH]: in that direction only.
cut_off() {
    drop "$2" "ip saddr $(address "$1") ${3-}"
}

# lossy HOST...: each drops 5% of the datagrams that reach it.
lossy() {
    local name
    for name; do
        offloads_off "$name"
        drop "$name" 'meta l4proto udp numgen inc mod 20 == 7'
    done
}

# set_mtu BYTES HOST...
set_mtu() {
    local name
    for name in "${@:2}"; do
        on "$name" ip link set eth0 mtu "$1"
        ip link set "to-$name" mtu "$1"
    done
}

# roaming_lender NAME [OPTION...]: it listens on every address, and has IPv4 only.
roaming_lender() {
    host "$1"
    on "$1" ip -6 address flush dev eth0 scope global
    lender "$1" --listen '[::]:7441' "${@:2}"
}

# renumber HOST IPV4_ADDRESS
renumber() {
    on "$1" ip -4 address flush dev eth0
    on "$1" ip address add "$2/24" dev eth0
}
