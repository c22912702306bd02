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
grep -Eq "^b +$(address b):7441 +64[.0]* MiB +0 B +[0-9.]+ ?[num]?s$" status.out

# Cut off from b, the first trader keeps an old advert, which must not hide the second's.
on t1 ip route add blackhole "$(address b)"
freeze a
wait_for holds traders 'any(.lenders[]; .name == "a" and .age_ns > 1e9)'
expect traders '.lenders[1].age_ns < .lenders[0].age_ns / 2'
wait_for holds traders '[.lenders[].name] == ["b"] and [.traders[].adverts] == [0, 1, 0]'
logged t1 'lender a has gone silent'

thaw a
wait_for holds traders '[.lenders[].name] == ["a", "b"]'
