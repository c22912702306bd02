#include "rpclient/core/placement/choose.h"

#include "rpclient/core/placement/leasing.h"
#include "rpclient/core/placement/placement.h"

/* How long a candidate that is slow to connect holds up the others. */
#define SETTLE_TIME SECOND
/* A lender wants this much to spare beyond the pages of an urgent lease. */
#define URGENT_SPARE_BYTES (128 * KIB)

enum {
    CANDIDATES_MAX = 32, /* lenders to choose from, when fewer have the room */
    /* Each one more costs the paging path, so a mirror's two copies need no more than two. */
    PREFERRED_MIN = 3,
    PREFERRED_MIN_MIRRORED = 2,
};

static bool may_grant(const struct peer *peer)
{
    return peer_can_be_asked(peer) && !peer->terms_refused;
}

static bool is_pending(const struct peer *peer)
{
    if (peer_is_live(peer))
        return peer->syncs_pending > 0;
    return peer->session.liveness == LENDER_UNPROVEN && peer->failures < peer->addrs.count;
}

/* Room that the client holds there already counts too; for an urgent lease, even its reserve. */
static uint64_t room_for(const struct peer *peer, bool urgent)
{
    const struct peer_room *room = &peer->room;
    uint64_t held_bytes = room->has_denied ? 0 : room->spare_bytes;

    if (urgent && !room->has_denied)
        return excess(max_u64(peer->room_bytes, room->growth_bytes) + held_bytes,
                      peer->asked_bytes);
    if (room->state != ROOM_AMPLE)
        return 0;
    return excess(peer->room_bytes + excess(held_bytes, peer_reserve_bytes(peer)),
                  peer->asked_bytes);
}

static uint64_t room_of(const struct peer *peer)
{
    return room_for(peer, false);
}

uint64_t choose_offer_bytes(const struct peer *peer)
{
    return may_grant(peer) ? room_for(peer, false) + room_for(peer, true) : 0;
}

/* How much of the device the lender could take, if all of it were like the stretches that lack. */
static uint64_t usable_bytes(const struct peer *peer, uint64_t whole)
{
    const struct shortage *shortage = &peer->placement->totals.shortage;

    if (!peer->session.elastic)
        return room_of(peer) / whole * whole;
    if (room_of(peer) < shortage->smallest_bytes)
        return 0;

    double bytes = (double)room_of(peer) * shortage->bytes_per_cost;

    return bytes < (double)CLIENT_SIZE_MAX_BYTES ? (uint64_t)bytes + 1 : CLIENT_SIZE_MAX_BYTES;
}

struct supply {
    uint64_t bytes;
    uint32_t lenders;
};

static struct supply survey(const struct placement *placement, bool count_pending)
{
    uint64_t whole =
        min_u64(placement->context->config.stretch_bytes, placement->context->config.size_bytes);
    uint64_t odd = placement->context->config.size_bytes % whole;
    unsigned odd_left = placement->totals.shortage.short_leases;
    struct supply supply = {0};

    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);
        uint64_t usable = usable_bytes(peer, whole);

        if (!may_grant(peer) && !(count_pending && is_pending(peer)))
            continue;
        if (odd_left > 0 && !peer->session.elastic && room_of(peer) - usable >= odd) {
            usable += odd;
            odd_left--;
        }
        supply.bytes += usable;
        supply.lenders += usable > 0;
    }
    return supply;
}

uint64_t choose_room_bytes(const struct placement *placement, bool count_pending)
{
    return survey(placement, count_pending).bytes;
}

bool choose_has_enough(const struct placement *placement)
{
    struct supply supply = survey(placement, true);
    uint64_t lenders = placement->context->config.spread
                           ? min_u64(placement->totals.shortage.leases, CANDIDATES_MAX)
                           : 1;

    return supply.bytes >= placement->totals.shortage.bytes && supply.lenders >= lenders;
}

uint64_t choose_settles_at(const struct placement *placement)
{
    uint64_t settles_ns = 0;

    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (is_pending(peer))
            settles_ns = max_u64(settles_ns, peer->found_ns + SETTLE_TIME);
    }
    return settles_ns;
}

/* Of two lenders, the one with the lower number comes first. Its chance goes with its room. */
static double draw_of(const struct peer *peer)
{
    return peer->lot / (double)max_u64(room_of(peer), 1);
}

static bool offers_room(const struct peer *peer)
{
    return may_grant(peer) && room_of(peer) > 0;
}

/* Those that hold leases come first, and then the elastic ones. */
static bool is_drawn_before(const struct peer *peer, const struct peer *other)
{
    if ((peer->leases > 0) != (other->leases > 0))
        return peer->leases > 0;
    if (peer->session.elastic != other->session.elastic)
        return peer->session.elastic;
    return draw_of(peer) < draw_of(other);
}

/* The next lender to prefer, or NULL. */
static struct peer *draw_next(const struct placement *placement)
{
    struct peer *next = NULL;

    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (!peer->is_preferred && offers_room(peer) && (!next || is_drawn_before(peer, next)))
            next = peer;
    }
    return next;
}

void choose_preferred(struct placement *placement)
{
    const struct client_config *config = &placement->context->config;
    /* Elastic leases too may come to take their whole size, and should not have to move for it. */
    uint64_t lacking_bytes = config_needs(config).lenders * (config->size_bytes / 3 * 4);
    unsigned least = config->mode == MODE_REMOTE_MIRROR ? PREFERRED_MIN_MIRRORED : PREFERRED_MIN;

    list_for_each (at, &placement->peers)
        container_of(at, struct peer, link)->is_preferred = false;
    for (unsigned count = 0; count < CANDIDATES_MAX; count++) {
        struct peer *peer = draw_next(placement);

        if (!peer || (count >= least && lacking_bytes == 0))
            return;
        peer->is_preferred = true;
        lacking_bytes = excess(lacking_bytes, peer->room_bytes + peer_promised_bytes(peer));
    }
}

bool choose_keeps_spare(const struct peer *peer)
{
    const struct client_config *config = &peer->placement->context->config;
    unsigned others = 0;

    if (config->mode != MODE_REMOTE_MIRROR || !config->spread || !offers_room(peer))
        return false;
    list_for_each (at, &peer->placement->peers) {
        const struct peer *other = container_of(at, struct peer, link);

        others += other != peer && (other->leases > 0 || offers_room(other));
    }
    return others <= PREFERRED_MIN_MIRRORED;
}

static bool has_room(const struct peer *peer, const struct plan *plan, bool urgent)
{
    if (urgent && peer->session.elastic)
        return room_for(peer, true) >=
               plan_contents_bytes(peer->placement, plan) + URGENT_SPARE_BYTES;
    return room_of(peer) >= leasing_cost_bytes(peer, plan);
}

static bool suits(const struct peer *peer, const struct plan *plan, bool urgent)
{
    holder_set staying = plan_staying(peer->placement, plan) | plan_leases(plan, LEASE_ASKED);

    return may_grant(peer) && plan_lease_of(plan, peer) < 0 && has_room(peer, plan, urgent) &&
           !(plan_in_domain(plan, peer->domain) & staying);
}

/* Whether packing further would leave the last mirrors room only beside their first copies. */
static bool is_tight(const struct placement *placement, const struct plan *plan)
{
    const struct shortage *shortage = &placement->totals.shortage;
    uint64_t whole = placement->context->config.stretch_bytes, usable = 0;

    /* A lender can take one copy at most of each stretch that is left. */
    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (suits(peer, plan, false))
            usable += min_u64(usable_bytes(peer, whole), shortage->first_bytes);
    }
    return placement->context->config.mode == MODE_REMOTE_MIRROR && shortage->first_bytes > 0 &&
           usable <= shortage->bytes;
}

/* The lowest goes first. Spreading in proportion to room has all lenders fill together. */
static double load_of(const struct peer *peer, bool tight)
{
    if (!peer->placement->context->config.spread)
        return tight ? 0 : -(double)peer->leases;
    return peer->is_preferred ? peer->leases / (double)max_u64(room_of(peer), 1) : draw_of(peer);
}

static bool is_better(const struct peer *peer, const struct peer *best, bool tight)
{
    double load = load_of(peer, tight), best_load = load_of(best, tight);

    if (peer->session.elastic != best->session.elastic)
        return peer->session.elastic;
    if (peer->placement->context->config.spread && peer->is_preferred != best->is_preferred)
        return peer->is_preferred;
    return load != best_load ? load < best_load : room_of(peer) > room_of(best);
}

static struct peer *choose_among(const struct placement *placement, const struct plan *plan,
                                 bool urgent)
{
    bool tight = !placement->context->config.spread && is_tight(placement, plan);
    struct peer *best = NULL;

    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (suits(peer, plan, urgent) && (!best || is_better(peer, best, tight)))
            best = peer;
    }
    return best;
}

struct peer *choose_lender(const struct placement *placement, const struct plan *plan)
{
    struct peer *best = choose_among(placement, plan, false);

    if (best || !placement->context->config.reserve_bytes || !plan_is_urgent(placement, plan))
        return best;
    return choose_among(placement, plan, true);
}

bool choose_could_take(const struct placement *placement, const struct plan *plan)
{
    return choose_among(placement, plan, true) != NULL;
}
