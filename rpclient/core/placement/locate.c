#include "rpclient/core/placement/locate.h"

#include "rpclient/core/placement/placement.h"

/* Longer than a lender takes to notice a dead connection to its trader, and to make another. */
#define SUPPLANTED_FOR (45 * SECOND)
#define ASK_EVERY      SECOND
#define ASK_EVERY_IDLE (10 * SECOND) /* for a lender that only has to be told to drop leases */

static bool is_missing(const struct peer *peer)
{
    return (peer->leases > 0 || peer->cleanup != CLEANUP_NONE) && peer->control != CONTROL_UP &&
           peer->failures > 0;
}

uint64_t locate_due_at(const struct placement *placement)
{
    uint64_t interval_ns = NEVER;

    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (is_missing(peer))
            interval_ns = min_u64(interval_ns, peer->leases > 0 ? ASK_EVERY : ASK_EVERY_IDLE);
    }
    return interval_ns == NEVER ? NEVER : placement->search.located_ns + interval_ns;
}

void locate_list(struct placement *placement, struct id_list *sought)
{
    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (!is_missing(peer) || sought->count == ARRAY_LEN(sought->at))
            continue;
        sought->at[sought->count++] = peer->incarnation;
    }
}

void locate_advert(struct placement *placement, const struct message *advert)
{
    struct peer *peer = peer_find(placement, advert->incarnation);

    if (!peer || advert->addrs.count == 0)
        return;
    peer->addrs = advert->addrs;
    if (!addr_list_has(&advert->addrs, &peer->addr) ||
        excess(placement->context->now, advert->age_ns) > peer->supplanted_ns)
        peer->supplanted_ns = NEVER;
}

/* Time in which no trader answered is no evidence: the one that is back may know nothing yet. */
void locate_ended(struct placement *placement)
{
    bool lapsed = placement->context->now > placement->search.listed_ns + 2 * ASK_EVERY_IDLE;

    placement->search.listed_ns = placement->context->now;
    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (lapsed && peer->supplanted_ns != NEVER)
            peer->supplanted_ns = placement->context->now;
        if (is_missing(peer) &&
            excess(placement->context->now, peer->supplanted_ns) >= SUPPLANTED_FOR) {
            peer->gone = true;
            context_changed(placement->context);
        }
    }
}

void locate_stranger(struct peer *peer, const struct message *welcome)
{
    bool same_name = strcmp(welcome->name, peer->session.name) == 0;

    /* A private address can lead to another host: it must stand where the lender stood. */
    if (!addr_equal(&peer->conn->peer, &peer->addr))
        return;
    /* A lender of the first release names no seat. */
    if (peer->seat && welcome->seat ? welcome->seat == peer->seat
                                    : same_name && strcmp(welcome->domain, peer->domain) == 0)
        peer->gone = true;
    else
        peer->supplanted_ns =
            same_name ? min_u64(peer->supplanted_ns, peer->placement->context->now) : NEVER;
}
