#include "rpclient/core/placement/room/squeeze.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/placement.h"

/* A lender that refuses without saying that it is full may have had a passing lack of memory. */
#define RETRY_PAUSE (200 * MILLISECOND)
/* Giving up mirrors frees at least this much at a time. */
#define SHED_MIN_BYTES (256 * KIB)

/* The order in which a lender's leases are considered. */
enum round {
    ROUND_FIRST,
    ROUND_SECOND,
    ROUND_REST,
    ROUNDS,
};

static enum room_state judge_report(const struct peer *peer, const struct message *report)
{
    uint64_t quarters = peer->room.state == ROOM_AMPLE ? 2 : 3;

    if (report->flags & FLAG_FULL)
        return ROOM_FULL;
    return report->flags & FLAG_FAILED &&
                   report->reserve_bytes < peer_reserve_bytes(peer) / 4 * quarters
               ? ROOM_CRAMPED
               : ROOM_AMPLE;
}

void squeeze_reported(struct peer *peer, const struct message *report)
{
    struct placement *placement = peer->placement;
    enum room_state before = peer->room.state;

    peer->room = (struct peer_room){
        .state = judge_report(peer, report),
        .is_known = true,
        .granted_bytes = report->leased_bytes,
        .stored_bytes = report->stored_bytes,
        .spare_bytes = report->reserve_bytes,
        .growth_bytes = report->bytes,
    };
    if (before == ROOM_FULL && peer->room.state != ROOM_FULL)
        placement->retry_at_ns = peer->relieved_until_ns = 0;
    if (before != ROOM_AMPLE || peer->room.state != ROOM_AMPLE)
        context_changed(placement->context);
    placement->outlook.due_ns = 0;
}

/* Whether its other holders have every page that this one has. */
static bool is_covered(const struct placement *placement, const struct plan *plan, unsigned index)
{
    holder_set others =
        stretch_writable(placement->paging, plan->stretch) & holder_others(index) &
        (holder_set) ~(plan->stretch->unverified | plan_squeezed(plan, SQUEEZE_SHED));

    return others && page_map_count(&placement->paging->map, plan->stretch->index,
                                    holder_bit(index), others) == 0;
}

/* Whether letting the lease go is under way, or may yet be. */
static bool can_leave(const struct placement *placement, const struct plan *plan, unsigned index)
{
    return !plan->no_room || paging_disk_works(placement->paging) ||
           plan_leases(plan, LEASE_ASKED) || plan_staying(placement, plan) ||
           is_covered(placement, plan, index);
}

static void set_squeeze(struct placement *placement, struct plan *plan, unsigned index,
                        enum squeeze squeeze)
{
    if (squeeze == SQUEEZE_SHED)
        plan->noticed_ns = placement->context->now;
    plan->leases[index].squeeze = squeeze;
}

/* The index of the peer's lease, or -1 if it has none that may be squeezed. */
static int held_lease_of(const struct plan *plan, const struct peer *peer)
{
    int index = plan_lease_of(plan, peer);

    return index >= 0 && plan->leases[index].state == LEASE_HELD &&
                   plan_is_informed(peer->placement, plan)
               ? index
               : -1;
}

static enum round round_to_move(const struct peer *peer, uint64_t contents_bytes)
{
    if (contents_bytes == 0)
        return ROUND_FIRST;
    return contents_bytes <= peer->room.stored_bytes / peer->leases ? ROUND_SECOND : ROUND_REST;
}

/* Marks leases until their leaving would make the reserve whole. */
static void mark_to_move(struct peer *peer)
{
    struct placement *placement = peer->placement;
    uint64_t lacking_bytes = excess(peer_reserve_bytes(peer), peer->room.spare_bytes);

    for (int round = -1; round < ROUNDS && lacking_bytes > 0; round++) {
        for (uint32_t i = 0; i < placement->paging->stretch_count && lacking_bytes > 0; i++) {
            struct plan *plan = &placement->plans[i];
            int index = held_lease_of(plan, peer);

            if (index < 0)
                continue;

            uint64_t contents_bytes = plan_contents_bytes(placement, plan);
            bool is_leaving = plan_leaving(plan) & holder_bit((unsigned)index);

            if (round < 0 ? !is_leaving
                          : is_leaving || (int)round_to_move(peer, contents_bytes) != round)
                continue;
            if (!is_leaving)
                set_squeeze(placement, plan, (unsigned)index, SQUEEZE_MOVE);
            lacking_bytes =
                excess(lacking_bytes, contents_bytes + plan_reserve_bytes(placement, plan));
        }
    }
}

/* A copy that lacks pages already is the least loss, and an only copy must be moved. */
static enum round round_to_shed(const struct placement *placement, const struct plan *plan,
                                unsigned index)
{
    if (!is_covered(placement, plan, index))
        return ROUND_REST;
    return plan->stretch->partial & holder_bit(index) ? ROUND_FIRST : ROUND_SECOND;
}

/* Returns what the leases that are on their way out will free. */
static uint64_t count_relief(struct peer *peer, bool *has_failed)
{
    struct placement *placement = peer->placement;
    uint64_t bytes = 0;

    if (placement->context->now < peer->relieved_until_ns)
        return UINT64_MAX;
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        const struct plan *plan = &placement->plans[i];
        int index = held_lease_of(plan, peer);

        if (index < 0 || plan->leases[index].squeeze != SQUEEZE_SHED)
            continue;
        if (can_leave(placement, plan, (unsigned)index))
            bytes += plan_contents_bytes(placement, plan);
        else
            *has_failed = true;
    }
    return bytes;
}

/* Once one has found no room, only those that are sure to leave are worth marking. */
static void mark_to_shed(struct peer *peer)
{
    struct placement *placement = peer->placement;
    bool has_failed = false;
    uint64_t wanted_bytes = max_u64(peer_reserve_bytes(peer) / 2, SHED_MIN_BYTES);
    uint64_t relief_bytes = count_relief(peer, &has_failed);

    for (enum round round = 0; round < ROUNDS; round++) {
        for (uint32_t i = 0; i < placement->paging->stretch_count && relief_bytes < wanted_bytes;
             i++) {
            struct plan *plan = &placement->plans[i];
            int index = held_lease_of(plan, peer);
            uint64_t contents_bytes = index < 0 ? 0 : plan_contents_bytes(placement, plan);

            if (contents_bytes == 0 || plan->leases[index].squeeze == SQUEEZE_SHED ||
                round_to_shed(placement, plan, (unsigned)index) != round)
                continue;
            if (round == ROUND_REST && has_failed && !paging_disk_works(placement->paging) &&
                !choose_could_take(placement, plan))
                continue;
            set_squeeze(placement, plan, (unsigned)index, SQUEEZE_SHED);
            relief_bytes += contents_bytes;
        }
    }
}

static void review_lease(struct placement *placement, struct plan *plan, unsigned index,
                         bool is_time_to_retry)
{
    struct lease_slot *lease = &plan->leases[index];
    enum room_state state = lease->peer->room.state;
    bool is_refused = plan->stretch->refused & holder_bit(index);

    if (state == ROOM_AMPLE)
        lease->squeeze = SQUEEZE_NONE;
    else if ((state == ROOM_CRAMPED && lease->squeeze == SQUEEZE_SHED) ||
             (state == ROOM_FULL && is_refused && lease->squeeze == SQUEEZE_NONE))
        lease->squeeze = SQUEEZE_MOVE;
    if (is_refused && state != ROOM_FULL && is_time_to_retry)
        ops_retry_refused(placement->paging, plan->stretch, index);
}

void squeeze_mark(struct placement *placement)
{
    bool is_time_to_retry = placement->context->now >= placement->retry_at_ns;

    if (!placement->context->config.reserve_bytes)
        return;
    if (is_time_to_retry)
        placement->retry_at_ns = placement->context->now + RETRY_PAUSE;
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++)
        for_each_holder (j, plan_leases(&placement->plans[i], LEASE_HELD))
            review_lease(placement, &placement->plans[i], j, is_time_to_retry);
    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (peer->room.state == ROOM_FULL && peer_is_live(peer))
            mark_to_shed(peer);
        if (peer->room.state != ROOM_AMPLE && peer_is_live(peer))
            mark_to_move(peer);
    }
}

/* With no holder at all, only a trader's word shows that room is what it lacks. */
static bool is_hopeless(const struct placement *placement, const struct plan *plan)
{
    const struct stretch *stretch = plan->stretch;

    if (!plan->no_room || plan_leases(plan, LEASE_ASKED))
        return false;
    if (!stretch_held(stretch))
        return placement->search.is_informed && !peer_next_unusable(placement, NULL);
    for_each_holder (i, stretch->refused & plan_leases(plan, LEASE_HELD))
        if (plan->leases[i].peer->room.state != ROOM_FULL || plan->leases[i].peer->room.has_relief)
            return false;
    return stretch->refused != 0;
}

bool squeeze_settle(struct placement *placement)
{
    bool any = false;

    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);
        bool has_failed = false;

        peer->room.has_relief =
            peer->room.state == ROOM_FULL && count_relief(peer, &has_failed) > 0;
    }
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        struct plan *plan = &placement->plans[i];

        stretch_set_hopeless(plan->stretch, is_hopeless(placement, plan));
        any |= plan->stretch->refused != 0;
    }
    return any;
}
