/*
 * What a client does when its machine has been rolled back to a snapshot, or cloned while it ran.
 * Another run has then used its sessions, versions and key, and has changed its pages.
 *
 * No write is acknowledged unless the lender's receipt shows that it holds those very bytes, so the
 * time until the client finds out does no harm. The evidence always comes with a WELCOME. The
 * client then becomes a new branch with a new key, claims its leases from each lender, and
 * verifies every copy.
 */
#include "rpclient/state.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#define ROLLBACK_TEXT "this machine was rolled back to a snapshot, or cloned while it ran"

static bool is_evident(const struct peer *peer, const struct message *welcome)
{
    if (peer->client->suspicion != SUSPICION_NONE)
        return true;
    if (peer->claiming)
        return false;
    if (welcome->version > peer->client->pager.keyring.last_version)
        return true;
    return peer->holders > 0 &&
           (welcome->flags & FLAG_FORKED || welcome->sequence > peer->requester.link.sent_sequence);
}

/* A snapshot holds the kernel's random state too, but the lender's part of a handshake is new. */
static void branch_off(struct client *client, const struct conn *conn)
{
    struct {
        uint8_t secret[SHA256_DIGEST_LENGTH];
        struct session_keys fresh;
    } input = {.fresh = conn->keys};
    uint8_t digest[SHA256_DIGEST_LENGTH];

    client->io->random(client->io, input.secret, sizeof(input.secret));
    if (!SHA256((const uint8_t *)&input, sizeof(input), digest))
        memcpy(digest, input.secret, sizeof(digest));
    keyring_renew(&client->pager.keyring, digest);
    memcpy(&client->branch, digest + KEY_BYTES, sizeof(client->branch));
    client->branched_ns = client->now;
    OPENSSL_cleanse(&input, sizeof(input));
    OPENSSL_cleanse(digest, sizeof(digest));
}

static void distrust_copies(struct client *client)
{
    for (uint32_t i = 0; i < client->stretch_count; i++) {
        struct stretch *stretch = &client->stretches[i];
        holder_set lenders = stretch_holders(stretch, HOLDER_HELD);

        fill_cancel(client, stretch);
        stretch->unverified = stretch->foreign = stretch_held(stretch);
        stretch->damaged |= lenders;
        stretch->littered |= lenders;
    }
}

void rollback_blame(struct client *client)
{
    client_blame(client, ROLLBACK_TEXT);
}

void rollback_run(struct client *client)
{
    if (client->suspicion != SUSPICION_RAISED)
        return;
    client->suspicion = SUSPICION_CALLING;
    rollback_blame(client);
    list_for_each (at, &client->peers)
        peer_end_session(container_of(at, struct peer, link));
}

bool rollback_check(struct peer *peer, const struct message *welcome)
{
    struct client *client = peer->client;
    bool evident = is_evident(peer, welcome);

    keyring_pass(&client->pager.keyring, welcome->version);
    peer->foreign_version = welcome->version;
    if (!evident)
        return false;
    io_log(client->io, LEVEL_ERROR,
           ROLLBACK_TEXT ": lender %s has heard from another run of this client. Pages that the "
                         "other run changed or keeps will read as errors; new pages get a new key",
           peer->name);
    client->stats.rollbacks++;
    client->suspicion = SUSPICION_NONE;
    branch_off(client, peer->conn);
    distrust_copies(client);
    list_for_each (at, &client->peers) {
        struct peer *each = container_of(at, struct peer, link);

        peer_end_session(each);
        each->claiming = each->holders > 0;
    }
    rollback_blame(client);
    return true;
}
