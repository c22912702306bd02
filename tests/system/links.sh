#!/usr/bin/env bash
# Every link, anchor and source path of the manual leads somewhere, in the tree and as installed.
# tests/system/package.sh makes the same check of the package.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/links.sh
. "$TESTS/lib/links.sh"

tree=${TESTS%/*}
manual_is_whole "$tree" "$tree/man" "$tree"

env -u MAKEFLAGS -u MAKELEVEL make -C "$tree" install-manual install-settings \
    DESTDIR="$PWD/staged" PREFIX=/opt/rp >make.log
installed_manual_is_whole "$PWD/staged" /opt/rp

# The check finds each kind of fault, and nothing else.
mkdir -p planted/{docs,man}
touch outside.md
echo '[a](docs/a.md#one-two-1) [b](docs/gone.md) [c](docs/a.md#gone) [d](../outside.md)' >planted/README.md
cat >planted/docs/a.md <<'END'
# One, `two`
# One two

| `base/base.h` `tests/fuzz/fuzz_NAME.c` `[no link](gone.md)` | ![e](gone.svg) [f](#gone) |
|---|---|

    base/gone gone/ gone.c
END
touch planted/docs/unlisted.md
printf '%s\n' '.BR rpa (8),' '.BR rpgone (8)' 'a.md and gone.md.' >planted/man/rpa.8
manual_faults planted planted/man "$tree" | LC_ALL=C sort >found
diff - found <<'END'
README.md: no such file: ../outside.md
README.md: no such file: docs/gone.md
README.md: no such heading: docs/a.md#gone
docs/a.md: no such file: gone.svg
docs/a.md: no such heading: #gone
docs/a.md: no such source: base/gone
docs/a.md: no such source: gone.c
docs/a.md: no such source: gone/
docs/a.md: the README does not list it
docs/unlisted.md: the README does not list it
rpa.8: no such page: gone.md
rpa.8: no such page: rpgone.8
END
