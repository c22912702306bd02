#!/usr/bin/env bash
# The new programs open the old ones' key, settings, trace and disk files, and the reverse.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/compat.sh
. "$TESTS/lib/compat.sh"

for_each_age "$@"
other=new
[[ $AGE == old ]] || other=old

# The key, and the old example of settings with every key in use.
rm key
aged "$AGE" rpctl keygen key
sed -E 's/^#([a-z[])/\1/; /^(device|disk) /d' "$BUILD/released/etc/rpswap.conf" >conf
launch "$AGE" trader t --config conf --control t.ctl
launch $other lender a --config conf
launch $other client c --config conf --size 4M
for name in t a c; do
    ! logged $name 'conf:' || fail "$name doubts the settings"
done

# A trace, which each rpctl records from a client of the other age.
aged "$AGE" start recorder rpctl --control c.ctl trace c.trace
wait_for logged recorder recording
has_age "$AGE" recorder
fill c 4M
intact c
stop recorder
for age in old new; do
    aged $age rpctl advise c.trace --sizes 2M,8M --json >$age.advice
    jq --exit-status '.complete and .reads == 1024 and .writes == 1024' $age.advice
    json_fields <$age.advice >$age.fields
done
keeps_all old.fields new.fields

# A disk full of sealed pages is other data, unless its header is understood.
for age in "$AGE" $other; do
    launch "$age" client d --mode local --size 4M --disk pages.disk
    fill d 4M
    intact d
    stop d
done
