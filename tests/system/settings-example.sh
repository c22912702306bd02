#!/usr/bin/env bash
# The example file has every key, shows the true defaults, and loads with all of them in use.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/doctor.sh
. "$TESTS/lib/doctor.sh"

example=$TESTS/../etc/rpswap.conf
sed -E 's/^#([a-z[])/\1/' "$example" >all

# Lines of "KEY DEFAULT" from --help.
defaults_of() {
    "$@" --help | tr -s ' \n' ' ' | sed -E 's/ --([a-z-]+ [A-Za-z])/\n\1/g' |
        sed -nE 's/^([a-z-]+) .*\(default: ([0-9][^)]*|[^ )]+)\).*/\1 \2/p'
}

options=$({ rpclient --help && rpsrvd --help && rptrader serve --help && rpgovernor --help; } |
    sed -nE 's/^  --([a-z-]+).*/\1/p' | grep -vxE 'config|help|version' | sort -u)
diff <(echo "$options") <(sed -nE 's/^([a-z-]+) = .*/\1/p' all | sort -u)

{ defaults_of rpclient && defaults_of rpsrvd && defaults_of rpgovernor; } |
    grep -vE '^config |^reserve | none$' >defaults
check "$(wc -l <defaults) >= 12" "defaults found in --help"
while read -r key value; do
    grep -qx "$key = $(sed 's/ //; s/iB$//' <<<"$value")" all || fail "$key is $value by default"
done <defaults

# New users get a reserve, while settings without the key keep their whole leases.
grep -x 'reserve = 256M' "$example"
defaults_of rpclient | grep -x 'reserve all'

# A daemon gets as far as the key only if its settings are good.
refused 2 'traders' rpsrvd --config "$example" --key key
{ cat "$example" && echo 'traders = 127.0.0.1'; } >filled
for conf in filled all; do
    refused 2 'key file absent' rpsrvd --config $conf --key absent
    refused 2 'key file absent' rptrader serve --config $conf --key absent
    refused 2 'key file absent' rpclient --config $conf --key absent --socket c.nbd --size 4M
    examine 1 rpctl doctor --config $conf --key absent
    finds '^FAILED +key'
done

# The doctor also reads what is meant for other programs.
printf '[rpsrvd]\nlend-max = plenty\n' >conf
refused 2 "conf:2: lend-max: 'plenty' is not a size" rpctl doctor --config conf
printf '[rptrader]\nlisen = here\n' >conf
refused 2 "conf:2: unknown key 'lisen'; did you mean 'listen'" rpctl doctor --config conf

# The example's disk works on a fresh host.
disk=$(sed -n 's/^disk = //p' all)
mkdir kept
mount --bind kept /var/lib
client c --mode local --traders 127.0.0.1 --disk "$disk" --size 4M
io c 'write -P 7 0 4k' 'read -P 7 0 4k'
[[ -f kept/${disk#/var/lib/} ]]
