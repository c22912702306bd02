#!/usr/bin/env bash
# Daemons of the first release appear in the view with what is known of them, and the old
# `rptrader status` sees what it always did.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/compat.sh
. "$TESTS/lib/compat.sh"
# shellcheck source=tests/lib/view.sh
. "$TESTS/lib/view.sh"

MODE=remote-mirror
launch old trader told
launch new trader tnew
launch old lender a
launch new lender b --poll 500ms
launch old client old --size 4M
launch new client new --size 4M --report 500ms
fill new 1M

wait_for holds traders "[.clients[] | [.name, .health, .used_bytes, .lenders]] ==
    [[\"new\", \"healthy\", $MIB, [\"a\", \"b\"]], [\"old\", \"unknown\", null, [\"b\"]]]"
expect traders ".clients[1] | .version == \"unknown\" and .host == \"$(address old)\""
expect traders "[.lenders[] | [.name, .state, .version, .leased_bytes]] ==
    [[\"a\", \"unknown\", \"unknown\", 8 * $MIB], [\"b\", \"lending\", \"$(status b .version)\", 8 * $MIB]]"
expect traders '[.traders[] | [.up, .adverts, .version == "unknown"]] == [[true, 2, true], [true, 2, false]]'
expect traders '[.attention[].kind] == ["no_spare_room", "mixed_versions"]'
exits 0 view --check
cat exits.out
is_readable exits.out

# The old trader takes the new messages in silence, and keeps the connections.
expect new '[.traders[].up] == [true, true]'
! grep -h 'cannot .* to trader' new.log b.log || fail "a connection to a trader ended"
TRADERS=$(address told):7440 expect traders '[.lenders[].name] == ["a", "b"] and .clients == []'

# The old trader still has the advert of a lender that the new one knows to be dead.
stop old
crash a
WAIT_S=15 wait_for holds traders '[.vanished_lenders[].name] == ["a"] and [.clients[].name] == ["new"]'
aged old expect traders '[.lenders[].name] == ["a", "b"] and all(.traders[]; .up and .adverts == 2)'
