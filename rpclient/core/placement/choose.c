#include "rpclient/core/placement/choose.h"

#include "rpclient/core/placement/placement.h"

/* How long a candidate that is slow to connect holds up the others. */
#define SETTLE_TIME SECOND

enum {
    SPREAD_MAX = 32, /* lenders to spread over, when fewer have the room */
};

/* While a SYNC is unanswered, a grant may be for an older request, which that SYNC releases. */
static bool can_be_asked(const struct peer *peer)
{
    return peer->control == CONTROL_UP && peer_is_live(peer) && peer->syncs_pending == 0 &&
           !peer->terms_refused;
}

static bool is_pending(const struct peer *peer)
{
    if (peer_is_live(peer))
        return peer->syncs_pending > 0;
    return peer->session.liveness == LENDER_UNPROVEN && peer->failures < peer->addrs.count;
}

static uint64_t room_of(const struct peer *peer)
{
    return excess(peer->room_bytes, peer->asked_bytes);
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

uint64_t choose_room_bytes(const struct placement *placement, bool count_pending)
{
    return survey(placement, count_pending).bytes;
}

bool choose_has_enough(const struct placement *placement)
{
    struct supply supply = survey(placement, true);
    uint64_t lenders = placement->context->config.spread
                           ? min_u64(placement->totals.shortage.leases, SPREAD_MAX)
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

static bool suits(const struct peer *peer, const struct plan *plan)
{
    holder_set staying = plan_staying(peer->placement, plan) | plan_leases(plan, LEASE_ASKED);

    return can_be_asked(peer) && room_of(peer) >= stretch_bytes(plan->stretch) &&
           plan_lease_of(plan, peer) < 0 && !(plan_in_domain(plan, peer->domain) & staying);
}

/* Whether packing further would leave the last mirrors room only beside their first copies. */
static bool is_tight(const struct placement *placement, const struct plan *plan)
{
    const struct shortage *shortage = &placement->totals.shortage;
    uint64_t whole = placement->context->config.stretch_bytes, usable = 0;

    /* A lender can take one copy at most of each stretch that is left. */
    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (suits(peer, plan))
            usable += min_u64(room_of(peer) / whole * whole, shortage->first_bytes);
    }
    return placement->context->config.mode == MODE_REMOTE_MIRROR && shortage->first_bytes > 0 &&
           usable <= shortage->bytes;
}

/* The lowest goes first. Spreading in proportion to room has all lenders fill together. */
static double load_of(const struct peer *peer, bool tight)
{
    if (peer->placement->context->config.spread)
        return peer->leases / (double)room_of(peer);
    return tight ? 0 : -(double)peer->leases;
}

static bool is_better(const struct peer *peer, const struct peer *best, bool tight)
{
    double load = load_of(peer, tight), best_load = load_of(best, tight);

    return load != best_load ? load < best_load : room_of(peer) > room_of(best);
}

struct peer *choose_lender(const struct placement *placement, const struct plan *plan)
{
    bool tight = !placement->context->config.spread && is_tight(placement, plan);
    struct peer *best = NULL;

    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (suits(peer, plan) && (!best || is_better(peer, best, tight)))
            best = peer;
    }
    return best;
}
