#!/usr/bin/env bash
# The status merges what the traders know, and an advert expires when its lender falls silent.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t1
trader t2
trader t3
lender a --poll 100ms --traders "$(address t1)"
lender b --poll 100ms --lend-max 64M
wait_for holds traders '[.traders[].adverts] == [2, 1, 1]'

crash t3
expect traders '[.lenders[].name] == ["a", "b"] and [.traders[].up] == [true, true, false]'
expect traders '.traders[2].error | test("refused"; "i")'
rptrader status --key key --traders "$TRADERS" | tee status.out
grep -Eq "^$(address t1):7440 +up, 2 adverts$" status.out
grep -Eiq "^$(address t3):7440 +down: .*refused" status.out
grep -Eq "^b +b +lending +[0-9.]+ +64 MiB +0 B +0 B$" status.out
expect traders '.health == "degraded" and [.attention[].kind] == ["trader_down"]'
rptrader status --key key --traders "$TRADERS" --filter b | grep "^    at $(address b):7441, "

# A name that does not resolve is a trader that is down, and not one to pass over.
rptrader status --key key --traders "$(address t1),nowhere.invalid" | tee status.out
grep -Eq '^nowhere.invalid +down: its name does not resolve$' status.out
grep -q '^  ! trader nowhere.invalid is down' status.out
refused 1 'nowhere.invalid: its name does not resolve' \
    rptrader status --key key --traders nowhere.invalid --check

# Cut off from b, the first trader keeps an old advert, which must not hide the second's.
on t1 ip route add blackhole "$(address b)"
freeze a
wait_for holds traders 'any(.lenders[]; .name == "a" and .age_ns > 1e9)'
expect traders '.lenders[1].age_ns < .lenders[0].age_ns / 2'
wait_for holds traders '[.lenders[].name] == ["b"] and [.traders[].adverts] == [0, 1, 0]'
logged t1 'lender a has gone silent'
expect traders '[.vanished_lenders[].name] == ["a"]'

thaw a
wait_for holds traders '[.lenders[].name] == ["a", "b"] and .vanished_lenders == []'

# A host with two kinds of address is one trader, whether or not it listens on both.
echo "$(address t1) both"$'\n'"2001:db8::${host_number[t1]} both" >hosts
mount --bind hosts /etc/hosts
TRADERS=both expect traders '[.traders[].up] == [true]'
