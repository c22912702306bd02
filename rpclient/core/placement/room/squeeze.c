#include "rpclient/core/placement/room/squeeze.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/placement.h"

/* A refusal that a lender does not explain was either late, or for a passing lack of memory. */
#define RETRY_PAUSE_MIN MILLISECOND
#define RETRY_PAUSE_MAX (200 * MILLISECOND)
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
    peer->room_bytes = min_u64(peer->room_bytes, report->bytes);
    if (before == ROOM_FULL && peer->room.state != ROOM_FULL)
        placement->retry_at_ns = placement->retry_pause_ns = peer->relieved_until_ns = 0;
    if (before != ROOM_AMPLE || peer->room.state != ROOM_AMPLE)
        context_changed(placement->context);
    placement->outlook.due_ns = 0;
}

/* Whether its other lenders have every page that this one has. */
static bool is_covered(const struct placement *placement, const struct plan *plan, unsigned index)
{
    holder_set others =
        stretch_live(placement->paging, plan->stretch) & holder_others(index) &
        (holder_set) ~(plan->stretch->unverified | plan_squeezed(plan, SQUEEZE_SHED));

    return others && page_map_count(&placement->paging->map, plan->stretch->index,
                                    holder_bit(index), others) == 0;
}

/* A disk takes new pages, so nothing is gained by leaving old ones with the disk alone. */
static bool may_shed(const struct placement *placement, const struct plan *plan, unsigned index)
{
    return !paging_disk_works(placement->paging) ||
           config_needs(&placement->context->config).copies == 1 ||
           is_covered(placement, plan, index);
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
    if (squeeze == SQUEEZE_SHED) {
        plan->noticed_ns = placement->context->now;
        context_changed(placement->context);
    }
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
                !may_shed(placement, plan, (unsigned)index) ||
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

static void review_lease(struct placement *placement, struct plan *plan, unsigned index)
{
    struct lease_slot *lease = &plan->leases[index];
    enum room_state state = lease->peer->room.state;
    bool is_refused = plan->stretch->refused & holder_bit(index);
    bool is_spared = lease->squeeze == SQUEEZE_SHED &&
                     (state == ROOM_CRAMPED || !may_shed(placement, plan, index));

    if (state == ROOM_AMPLE)
        lease->squeeze = SQUEEZE_NONE;
    else if (is_spared || (state == ROOM_FULL && is_refused && lease->squeeze == SQUEEZE_NONE))
        lease->squeeze = SQUEEZE_MOVE;
}

/* The holders that have refused a write, although they do not say that they are full. */
static holder_set worth_retrying(const struct plan *plan)
{
    holder_set set = 0;

    for_each_holder (i, plan->stretch->refused & plan_leases(plan, LEASE_HELD))
        if (plan->leases[i].peer->room.state != ROOM_FULL)
            set |= holder_bit(i);
    return set;
}

static void retry_refused(struct placement *placement)
{
    uint64_t now = placement->context->now;
    bool any = false;

    if (now < placement->retry_at_ns)
        return;
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        for_each_holder (j, worth_retrying(&placement->plans[i])) {
            ops_retry_refused(placement->paging, placement->plans[i].stretch, j);
            any = true;
        }
    }
    if (now > placement->retry_at_ns + RETRY_PAUSE_MAX)
        placement->retry_pause_ns = 0;
    if (!any)
        return;
    placement->retry_pause_ns =
        min_u64(max_u64(2 * placement->retry_pause_ns, RETRY_PAUSE_MIN), RETRY_PAUSE_MAX);
    placement->retry_at_ns = now + placement->retry_pause_ns;
}

void squeeze_mark(struct placement *placement)
{
    if (!placement->context->config.reserve_bytes)
        return;
    retry_refused(placement);
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++)
        for_each_holder (j, plan_leases(&placement->plans[i], LEASE_HELD))
            review_lease(placement, &placement->plans[i], j);
    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (peer->room.state == ROOM_FULL && peer_is_live(peer))
            mark_to_shed(peer);
        if (peer->room.state != ROOM_AMPLE && peer_is_live(peer))
            mark_to_move(peer);
    }
}

/* Whether a trader answers, and every lender that it offers can be asked. */
static bool sees_all_room(const struct placement *placement)
{
    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->offered_ns && placement->context->now < peer->offered_ns + PEER_LINGER &&
            !(peer_is_live(peer) && peer->control == CONTROL_UP))
            return false;
    }
    return placement->search.is_informed;
}

/* A whole lease under notice is refused its writes once its lender's host has nothing left. */
static bool is_exhausted(const struct lease_slot *lease)
{
    const struct peer *peer = lease->peer;

    if (!peer->session.elastic)
        return lease->notice != NOTICE_NONE;
    return peer->room.state == ROOM_FULL && !peer->room.has_relief;
}

/* Whether no lender will take it, and those that hold it, if any, have no room to come. */
static bool is_hopeless(const struct placement *placement, const struct plan *plan)
{
    holder_set held = plan_leases(plan, LEASE_HELD);
    holder_set live = stretch_live(placement->paging, plan->stretch);

    if (!plan->no_room || plan_leases(plan, LEASE_ASKED) || (held && !live))
        return false;
    for_each_holder (i, live)
        if (!is_exhausted(&plan->leases[i]))
            return false;
    return true;
}

static bool is_being_emptied(const struct peer *peer)
{
    for (unsigned i = 0; i < FILLS_MAX; i++) {
        const struct stretch *stretch = peer->placement->paging->filling[i];
        int index = stretch ? held_lease_of(&peer->placement->plans[stretch->index], peer) : -1;

        if (index >= 0 && stretch->fill.target != index && stretch->fill.kind != FILL_SWEEP)
            return true;
    }
    return false;
}

/* The steps just taken may have shown that the marked leases cannot leave, and others may. */
static bool finds_relief(struct peer *peer)
{
    bool has_failed = false;

    if (peer->room.state != ROOM_FULL || !peer_is_live(peer))
        return false;
    mark_to_shed(peer);
    return count_relief(peer, &has_failed) > 0 || is_being_emptied(peer);
}

bool squeeze_settle(struct placement *placement)
{
    bool any = false, is_sure = sees_all_room(placement);

    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        peer->room.has_relief = finds_relief(peer);
    }
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        struct plan *plan = &placement->plans[i];

        stretch_set_hopeless(plan->stretch, is_sure && is_hopeless(placement, plan));
        any |= plan->stretch->refused != 0;
        if (worth_retrying(plan))
            placement->plan_at_ns = min_u64(placement->plan_at_ns, placement->retry_at_ns);
    }
    return any;
}
