#!/usr/bin/env bash
# Steps of a key rotation that come too early cut nobody off from pages, and a retired key's
# sessions end. Daemons that get their key from systemd are handed the new one.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/rotation.sh
. "$TESTS/lib/rotation.sh"

refused 1 'only one key' rpctl key promote key
refused 1 'absent does not exist' rpctl key add absent
refused 2 'takes add, promote, retire or list' rpctl key rotate key
refused 2 'FILE is missing' rpctl key add

cp -p key old.key
mkdir credentials
cp -p key credentials/
trader t --control t.ctl
CREDENTIALS_DIRECTORY=$PWD/credentials lender a --key "$PWD/credentials/key"
client c
client left --key old.key --size 4M
PATH=$BUILD/released/bin:$PATH client released --key old.key --size 4M
fill c 8M
refused 1 'first release needs a restart' rpctl --control released.ctl reload

# The client goes through all three steps, while the others have heard of none.
key_step add c
key_step promote c
intact c
rpctl key retire key
! rpctl --control c.ctl reload >reload.out || fail "the key was retired"
grep "still holds the keys $(fingerprints old.key | jq -r '.[0]')" reload.out
intact c

# The others catch up. A client of the first release connects, though its key is not their first.
cat old.key >>key
refused 1 'name that with --key' rpctl --control a.ctl reload
rpctl --control a.ctl reload --key key
expect a ".keys == $(fingerprints key)"
reload t
stop released
PATH=$BUILD/released/bin:$PATH client released --key old.key --size 4M
stop released
reload c
key_step retire c t

io left 'write -P 7 0 4k'
rpctl --control a.ctl reload --key key | grep 'ended 1 connection that used a retired key'
logged a 'client left is disconnected .its cluster key has been retired'
wait_for holds left '.health != "healthy"'
intact c
expect c '.health == "healthy"'

# Its pages were kept, and are its own again once it has the key.
cp -p key old.key
! rpctl --control left.ctl reload || fail "it has not yet seen the lender accept the new key"
io left 'read -P 7 0 4k'
reload left
