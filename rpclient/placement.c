/* Choosing lenders. An advert is only a hint, so every choice may yet be denied. */
#include "rpclient/state.h"

/* How long a candidate that is slow to connect holds up the others. */
#define SETTLE_TIME SECOND

enum {
    SPREAD_MAX = 32, /* lenders to spread over, when fewer have the room */
};

/* While a SYNC is unanswered, a grant may be for an older request, which that SYNC releases. */
static bool can_be_asked(const struct peer *peer)
{
    return peer->control == CONTROL_UP && peer->liveness == PEER_LIVE && peer->syncs_pending == 0 &&
           !peer->terms_refused;
}

static bool is_pending(const struct peer *peer)
{
    if (peer->liveness == PEER_LIVE)
        return peer->syncs_pending > 0;
    return peer->liveness == PEER_UNPROVEN && peer->failures < peer->addrs.count;
}

static uint64_t room_of(const struct peer *peer)
{
    return excess(peer->room_bytes, peer->asked_bytes);
}

struct supply {
    uint64_t bytes;
    uint32_t lenders;
};

static struct supply survey(const struct client *client, bool count_pending)
{
    uint64_t whole = min_u64(client->config.stretch_bytes, client->config.size_bytes);
    uint64_t odd = client->config.size_bytes % whole;
    unsigned odd_left = client->stock.shortage.short_leases;
    struct supply supply = {0};

    list_for_each (at, &client->peers) {
        const struct peer *peer = container_of(at, struct peer, link);
        uint64_t usable = room_of(peer) / whole * whole;

        if (!can_be_asked(peer) && !(count_pending && is_pending(peer)))
            continue;
        if (odd_left > 0 && room_of(peer) - usable >= odd) {
            usable += odd;
            odd_left--;
        }
        supply.bytes += usable;
        supply.lenders += usable > 0;
    }
    return supply;
}

uint64_t placement_room_bytes(const struct client *client, bool count_pending)
{
    return survey(client, count_pending).bytes;
}

bool placement_has_enough(const struct client *client)
{
    struct supply supply = survey(client, true);
    uint64_t lenders =
        client->config.spread ? min_u64(client->stock.shortage.leases, SPREAD_MAX) : 1;

    return supply.bytes >= client->stock.shortage.bytes && supply.lenders >= lenders;
}

uint64_t placement_settles_at(const struct client *client)
{
    uint64_t settles_ns = 0;

    list_for_each (at, &client->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (is_pending(peer))
            settles_ns = max_u64(settles_ns, peer->found_ns + SETTLE_TIME);
    }
    return settles_ns;
}

static bool suits(const struct peer *peer, const struct stretch *stretch)
{
    holder_set staying = (stretch_live(stretch) & (holder_set)~stretch_leaving(stretch)) |
                         stretch_holders(stretch, HOLDER_ASKED);

    return can_be_asked(peer) && room_of(peer) >= stretch_bytes(stretch) &&
           stretch_holder_of(stretch, peer) < 0 &&
           !(stretch_in_domain(stretch, peer->domain) & staying);
}

/* Whether packing further would leave the last mirrors room only beside their first copies. */
static bool is_tight(const struct client *client, const struct stretch *stretch)
{
    const struct shortage *shortage = &client->stock.shortage;
    uint64_t whole = client->config.stretch_bytes, usable = 0;

    /* A lender can take one copy at most of each stretch that is left. */
    list_for_each (at, &client->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (suits(peer, stretch))
            usable += min_u64(room_of(peer) / whole * whole, shortage->first_bytes);
    }
    return client->config.mode == MODE_REMOTE_MIRROR && shortage->first_bytes > 0 &&
           usable <= shortage->bytes;
}

/* The lowest goes first. Spreading in proportion to room has all lenders fill together. */
static double load_of(const struct peer *peer, bool tight)
{
    if (peer->client->config.spread)
        return peer->holders / (double)room_of(peer);
    return tight ? 0 : -(double)peer->holders;
}

static bool is_better(const struct peer *peer, const struct peer *best, bool tight)
{
    double load = load_of(peer, tight), best_load = load_of(best, tight);

    return load != best_load ? load < best_load : room_of(peer) > room_of(best);
}

struct peer *placement_choose(const struct client *client, const struct stretch *stretch)
{
    bool tight = !client->config.spread && is_tight(client, stretch);
    struct peer *best = NULL;

    list_for_each (at, &client->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (suits(peer, stretch) && (!best || is_better(peer, best, tight)))
            best = peer;
    }
    return best;
}
