#!/usr/bin/env bash
# Settings that are probably a slip keep their effect. The daemons and the doctor warn of them.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/doctor.sh
. "$TESTS/lib/doctor.sh"

trader t
cat >conf <<END
traders = 192.0.2.1
traders = $TRADERS
size = 8192
lend-max = 16384

[rpsrvd]
domain = rack1
END
repeated="conf:2: 'traders' is also set on line 1"
size="conf:3: size: '8192' .*bytes; write 8192M"
lend_max="conf:4: lend-max: '16384' .*bytes; write 16384M"
domain="conf:7: 'domain' is for .rpsrvd. alone.*fail together"

daemon a rpsrvd --config conf --key key --control a.ctl
wait_for holds traders '.lenders[0] | .domain == "rack1" and .advertised_bytes == 16384'
daemon c rpclient --config conf --key key --control c.ctl --socket c.nbd --mode remote
wait_for holds c '.ready and .size_bytes == 8192'
for doubt in "$repeated" "$lend_max" "$domain"; do
    logged a "$doubt" || fail "the lender does not warn: $doubt"
done
for doubt in "$repeated" "$size" "$domain"; do
    logged c "$doubt" || fail "the client does not warn: $doubt"
done

examine 0 rpctl doctor --config conf --key key --mode remote --socket c.nbd
for doubt in "$repeated" "$size" "$lend_max" "$domain"; do
    finds "^warning +settings: $doubt"
done
check "$(grep -c ' settings: ' doctor.log) == 4" "warnings about the settings"
