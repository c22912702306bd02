/*
 * Finding lenders that no longer answer where they did, and deciding when one is gone for good.
 *
 * An address is no identity: a lender may move, and another may take its place. Giving up on one is
 * final, so it takes evidence. Either another incarnation answers on the same seat, which two
 * processes cannot share. Or one of the same name has answered in its place for a long time, during
 * which no trader has heard from the old one.
 */
#include "rpclient/state.h"

/* Longer than a lender takes to notice a dead connection to its trader, and to make another. */
#define SUPPLANTED_FOR (45 * SECOND)
#define ASK_EVERY      SECOND
#define ASK_EVERY_IDLE (10 * SECOND) /* for a lender that only has to be told to drop leases */

static bool is_missing(const struct peer *peer)
{
    return (peer->holders > 0 || peer->debt != DEBT_NONE) && peer->control != CONTROL_UP &&
           peer->failures > 0;
}

uint64_t locate_due_at(const struct client *client)
{
    uint64_t interval_ns = NEVER;

    list_for_each (at, &client->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (is_missing(peer))
            interval_ns = min_u64(interval_ns, peer->holders > 0 ? ASK_EVERY : ASK_EVERY_IDLE);
    }
    return interval_ns == NEVER ? NEVER : client->search.located_ns + interval_ns;
}

void locate_list(struct client *client, struct id_list *sought)
{
    list_for_each (at, &client->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (!is_missing(peer) || sought->count == ARRAY_LEN(sought->at))
            continue;
        sought->at[sought->count++] = peer->incarnation;
    }
}

void locate_advert(struct client *client, const struct message *advert)
{
    struct peer *peer = peer_find(client, advert->incarnation);

    if (!peer || advert->addrs.count == 0)
        return;
    peer->addrs = advert->addrs;
    if (!addr_list_has(&advert->addrs, &peer->addr) ||
        excess(client->now, advert->age_ns) > peer->supplanted_ns)
        peer->supplanted_ns = NEVER;
}

/* Time in which no trader answered is no evidence: the one that is back may know nothing yet. */
void locate_ended(struct client *client)
{
    bool lapsed = client->now > client->search.listed_ns + 2 * ASK_EVERY_IDLE;

    client->search.listed_ns = client->now;
    list_for_each (at, &client->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (lapsed && peer->supplanted_ns != NEVER)
            peer->supplanted_ns = client->now;
        if (is_missing(peer) && excess(client->now, peer->supplanted_ns) >= SUPPLANTED_FOR) {
            peer->gone = true;
            client_changed(client);
        }
    }
}

void locate_stranger(struct peer *peer, const struct message *welcome)
{
    bool same_name = strcmp(welcome->name, peer->name) == 0;

    /* A private address can lead to another host: it must stand where the lender stood. */
    if (!addr_equal(&peer->conn->peer, &peer->addr))
        return;
    /* A lender of the first release names no seat. */
    if (peer->seat && welcome->seat ? welcome->seat == peer->seat
                                    : same_name && strcmp(welcome->domain, peer->domain) == 0)
        peer->gone = true;
    else
        peer->supplanted_ns = same_name ? min_u64(peer->supplanted_ns, peer->client->now) : NEVER;
}
