#!/usr/bin/env bash
# One settings file serves every daemon: each accepts, at the top, the keys of all the others.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

keys_of() {
    "$@" --help | sed -nE 's/^  --([a-z-]+).*/\1/p' | grep -vxE 'config|help|version|json'
}

# rptrader has the fewest keys of its own. It gets as far as --key only if the file was good.
keys=$(keys_of rpclient && keys_of rpsrvd)
grep -vxFf <(keys_of rptrader serve) <<<"$keys" | while read -r key; do
    echo "$key = unused" >conf
    refused 2 'key file absent' rptrader serve --config conf --key absent --listen 127.0.0.1
done

cat >conf <<END
key = $PWD/key
traders = 127.0.0.1:7500

[rptrader]
listen = 127.0.0.1:7500
control = t.ctl

[rpsrvd]
listen = 127.0.0.1:7501
lend-max = 64 MB
control = a.ctl
name = from-the-file
END
TRADERS=127.0.0.1:7500
start t rptrader serve --config conf
start a rpsrvd --config conf --name from-the-option
wait_for holds traders ".lenders[0] | .name == \"from-the-option\" and .advertised_bytes == 64 * $MIB"
rptrader status --config conf | grep from-the-option

# Of --device and --socket, the one on the command line hides the other's key.
client_command=(rpclient --config conf --size 4M --domain c --control c.ctl)
printf '[rpclient]\nsocket = unused.nbd\n' >>conf
refused 1 'not an NBD device' "${client_command[@]}" --device conf
refused 2 'not both' "${client_command[@]}" --device conf --socket c.nbd
echo 'device = conf' >>conf
refused 2 'not both' "${client_command[@]}"
start c "${client_command[@]}" --socket c.nbd
wait_for nbdinfo --size "$(uri c)"
stop c
stop a
stop t
