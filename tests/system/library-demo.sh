#!/usr/bin/env bash
# The demo of librpswap works for an ordinary user, and leaves nothing behind.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/library.sh
. "$TESTS/lib/library.sh"

mkdir -p build/lib scratch
chown 65534 scratch
cp -r "$BUILD"/{bin,examples} "$TESTS/../scripts/demo-library" build/
cp "$BUILD/lib/librpswap.so.0" build/lib/
BUILD=build TMPDIR=$PWD/scratch "${AS_NOBODY[@]}" build/demo-library | tee demo.log
logged demo 'A table of 128 MiB was intact, with a budget of 16 MiB'
logged demo 'health: +healthy'
rmdir scratch
! pgrep '^rp' || fail "a daemon is left"
