#include "rpclient/core/placement/rollback.h"

#include "rpclient/core/placement/placement.h"
#include "rpclient/core/placement/saved.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

static bool is_evident(const struct peer *peer, const struct message *welcome)
{
    if (peer->placement->paging->overtaken)
        return true;
    if (peer->claiming)
        return false;
    if (keyring_is_foreign(&peer->placement->paging->keyring, welcome->version))
        return true;
    return peer->leases > 0 &&
           (welcome->flags & FLAG_FORKED || session_is_behind(&peer->session, welcome));
}

/* A snapshot holds the kernel's random state too, but the lender's part of a handshake is new.
 * Returns a number that is as fresh as the key. */
static uint64_t renew_key(struct placement *placement, const struct conn *conn)
{
    struct {
        uint8_t secret[SHA256_DIGEST_LENGTH];
        struct session_keys fresh;
    } input = {.fresh = conn->keys};
    uint8_t digest[SHA256_DIGEST_LENGTH];
    uint64_t number;

    placement->context->io->random(placement->context->io, input.secret, sizeof(input.secret));
    if (!SHA256((const uint8_t *)&input, sizeof(input), digest))
        memcpy(digest, input.secret, sizeof(digest));
    keyring_renew(&placement->paging->keyring, digest);
    memcpy(&number, digest + KEY_BYTES, sizeof(number));
    placement->run.key_is_doubtful = false;
    OPENSSL_cleanse(&input, sizeof(input));
    OPENSSL_cleanse(digest, sizeof(digest));
    return number;
}

bool rollback_suspect(struct placement *placement)
{
    if (!placement->paging->overtaken || placement->run.suspect)
        return false;
    placement->run.suspect = true;
    context_blame(placement->context, CAUSE_DIAGNOSIS, ROLLBACK_TEXT);
    return true;
}

bool rollback_check(struct peer *peer, const struct message *welcome)
{
    struct placement *placement = peer->placement;
    bool evident = is_evident(peer, welcome);

    /* What follows wipes the evidence out. A successor starts again until all of it is saved. */
    placement->paging->overtaken = evident;
    saved_update_run(placement);
    keyring_pass(&placement->paging->keyring, welcome->version);
    /* Half of the roots are kept for the rollbacks that are certain. */
    if (!evident && placement->run.key_is_doubtful &&
        placement->paging->keyring.root_count < KEYRING_ROOTS / 2)
        renew_key(placement, peer->conn);
    if (!evident)
        return false;
    io_log(placement->context->io, LEVEL_ERROR,
           ROLLBACK_TEXT ": lender %s has heard from another run of this client. Pages that the "
                         "other run changed or keeps will read as errors; new pages get a new key",
           peer->session.name);
    placement->run.rollbacks++;
    placement->run.suspect = false;
    paging_distrust(placement->paging);
    placement->run.branch = renew_key(placement, peer->conn);
    placement->run.branched_ns = placement->context->now;
    list_for_each (at, &placement->peers) {
        struct peer *each = container_of(at, struct peer, link);

        each->claiming = each->leases > 0;
        saved_update_peer(each);
    }
    saved_update_run(placement);
    context_blame(placement->context, CAUSE_DIAGNOSIS, ROLLBACK_TEXT);
    return true;
}
