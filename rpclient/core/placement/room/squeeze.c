#include "rpclient/core/placement/room/squeeze.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/placement.h"

/* A refusal that a lender does not explain was either late, or for a passing lack of memory. */
#define RETRY_PAUSE_MIN MILLISECOND
#define RETRY_PAUSE_MAX (200 * MILLISECOND)
/* Giving up mirrors frees at least this much at a time. */
#define SHED_MIN_BYTES (256 * KIB)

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

    /* It has crossed the release of the last lease, and no later report would correct it. */
    if (peer->leases == 0)
        return;
    peer->room = (struct peer_room){
        .state = judge_report(peer, report),
        .is_known = true,
        .has_relief = peer->room.has_relief,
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

static uint32_t clamp_u32(uint64_t bytes)
{
    return (uint32_t)min_u64(bytes, UINT32_MAX);
}

static struct departure departure_of(const struct placement *placement, const struct plan *plan,
                                     unsigned index)
{
    if (!(plan_leaving(plan) & holder_bit(index)) || !plan_is_informed(placement, plan))
        return (struct departure){0};

    uint64_t contents_bytes = plan_contents_bytes(placement, plan);
    bool is_shed = plan->leases[index].squeeze == SQUEEZE_SHED;
    bool is_stranded = is_shed && !can_leave(placement, plan, index);

    return (struct departure){
        .bytes = clamp_u32(contents_bytes + plan_reserve_bytes(placement, plan)),
        .relief_bytes = is_shed && !is_stranded ? clamp_u32(contents_bytes) : 0,
        .is_stranded = is_stranded,
    };
}

void squeeze_count(const struct placement *placement, struct plan *plan)
{
    for_each_holder (i, plan_leases(plan, LEASE_HELD))
        plan_set_departure(&plan->leases[i], departure_of(placement, plan, i));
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

/* What the leases that are on their way out will free. */
static uint64_t relief_bytes(const struct peer *peer)
{
    return peer->placement->context->now < peer->relieved_until_ns ? UINT64_MAX
                                                                   : peer->departures.relief_bytes;
}

/* Leases are moved until their leaving would make the reserve whole. */
static bool needs_round(const struct peer *peer, enum squeeze_round round)
{
    if (peer->room.state == ROOM_AMPLE || !peer_is_live(peer))
        return false;
    if (round >= MOVE_EMPTY)
        return peer->departures.bytes < excess(peer_reserve_bytes(peer), peer->room.spare_bytes);
    return peer->room.state == ROOM_FULL &&
           relief_bytes(peer) < max_u64(peer_reserve_bytes(peer) / 2, SHED_MIN_BYTES);
}

static enum squeeze_round round_to_move(const struct peer *peer, const struct plan *plan)
{
    uint64_t contents_bytes = plan_contents_bytes(peer->placement, plan);

    if (contents_bytes == 0)
        return MOVE_EMPTY;
    return contents_bytes <= peer->room.stored_bytes / peer->leases ? MOVE_SMALL : MOVE_REST;
}

static enum squeeze_round round_to_shed(const struct placement *placement, const struct plan *plan,
                                        unsigned index)
{
    if (!is_covered(placement, plan, index))
        return SHED_REST;
    return plan->stretch->partial & holder_bit(index) ? SHED_PARTIAL : SHED_COVERED;
}

static bool suits_round(const struct peer *peer, const struct plan *plan, unsigned index,
                        enum squeeze_round round)
{
    const struct placement *placement = peer->placement;

    if (round >= MOVE_EMPTY)
        return !(plan_leaving(plan) & holder_bit(index)) && round_to_move(peer, plan) == round;
    if (plan->leases[index].squeeze == SQUEEZE_SHED || plan_contents_bytes(placement, plan) == 0 ||
        !may_shed(placement, plan, index) || round_to_shed(placement, plan, index) != round)
        return false;
    /* Once one has found no room, only those that are sure to leave are worth marking. */
    return round != SHED_REST || peer->departures.stranded == 0 ||
           paging_disk_works(placement->paging) || choose_could_take(placement, plan);
}

static void mark(struct placement *placement, struct plan *plan, unsigned index,
                 enum squeeze squeeze)
{
    if (squeeze == SQUEEZE_SHED)
        plan->noticed_ns = placement->context->now;
    plan->leases[index].squeeze = squeeze;
    squeeze_count(placement, plan);
    plan_changed(placement, plan);
}

void squeeze_begin_marking(struct placement *placement, bool moves)
{
    struct squeezer *squeezer = &placement->planner.squeezer;

    squeezer->lender = squeezer->next = 0;
    squeezer->round = SHED_PARTIAL;
    squeezer->end_round = moves ? SQUEEZE_ROUNDS : MOVE_EMPTY;
}

/* Moves on to the next lease to consider. Returns its lender, or NULL. */
static struct peer *seek_lease(struct placement *placement)
{
    struct squeezer *squeezer = &placement->planner.squeezer;

    for (; squeezer->lender < SESSIONS_PER_CLIENT; squeezer->lender++) {
        struct session *session = placement->paging->sessions[squeezer->lender];
        struct peer *peer = session ? container_of(session, struct peer, session) : NULL;

        for (; peer && squeezer->round < squeezer->end_round; squeezer->round++) {
            if (needs_round(peer, squeezer->round) &&
                (squeezer->next = stretch_set_next(&peer->stretches, squeezer->next)) != NO_STRETCH)
                return peer;
            squeezer->next = 0;
        }
        squeezer->round = SHED_PARTIAL;
        squeezer->next = 0;
    }
    return NULL;
}

bool squeeze_mark_next(struct placement *placement, struct stretch_set *marked)
{
    struct squeezer *squeezer = &placement->planner.squeezer;
    struct peer *peer = seek_lease(placement);

    if (!peer)
        return false;

    struct plan *plan = &placement->plans[squeezer->next++];
    int index = held_lease_of(plan, peer);

    if (index >= 0 && suits_round(peer, plan, (unsigned)index, squeezer->round)) {
        mark(placement, plan, (unsigned)index,
             squeezer->round >= MOVE_EMPTY ? SQUEEZE_MOVE : SQUEEZE_SHED);
        stretch_set_add(marked, plan->stretch->index);
    }
    return true;
}

static bool has_just_failed_to_fill(const struct placement *placement,
                                    const struct stretch *stretch, unsigned index)
{
    return stretch->fill.target == index && placement->context->now < stretch->fill.retry_at_ns;
}

static void review_lease(struct placement *placement, struct plan *plan, unsigned index)
{
    struct lease_slot *lease = &plan->leases[index];
    enum room_state state = lease->peer->room.state;
    bool is_refused = plan->stretch->refused & holder_bit(index) ||
                      has_just_failed_to_fill(placement, plan->stretch, index);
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

void squeeze_begin_review(struct placement *placement)
{
    struct squeezer *squeezer = &placement->planner.squeezer;
    uint64_t now = placement->context->now;

    squeezer->retries = now >= placement->retry_at_ns;
    squeezer->has_retried = false;
    if (now > placement->retry_at_ns + RETRY_PAUSE_MAX)
        placement->retry_pause_ns = 0;
}

static void retry_refused(struct placement *placement, struct plan *plan, unsigned index)
{
    struct squeezer *squeezer = &placement->planner.squeezer;

    ops_retry_refused(placement->paging, plan->stretch, index);
    if (squeezer->has_retried)
        return;
    squeezer->has_retried = true;
    placement->retry_pause_ns =
        min_u64(max_u64(2 * placement->retry_pause_ns, RETRY_PAUSE_MIN), RETRY_PAUSE_MAX);
    placement->retry_at_ns = placement->context->now + placement->retry_pause_ns;
}

void squeeze_review(struct placement *placement, struct plan *plan)
{
    if (placement->planner.squeezer.retries)
        for_each_holder (i, worth_retrying(plan))
            retry_refused(placement, plan, i);
    for_each_holder (i, plan_leases(plan, LEASE_HELD))
        review_lease(placement, plan, i);
    squeeze_count(placement, plan);
}

/* Whether a trader answers, and every lender that it offers can be asked. */
static bool sees_all_room(const struct placement *placement)
{
    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->offered_ns && placement->context->now < peer->offered_ns + PEER_LINGER &&
            !peer_can_be_asked(peer))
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
    /* Room may have appeared since the planner last tried to place it. */
    return !plan_leases(plan, LEASE_VACANT) || !choose_lender(placement, plan);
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

static bool expects_relief(const struct peer *peer)
{
    return peer->room.state == ROOM_FULL && peer_is_live(peer) &&
           (relief_bytes(peer) > 0 || is_being_emptied(peer));
}

bool squeeze_begin_settling(struct placement *placement)
{
    struct squeezer *squeezer = &placement->planner.squeezer;
    bool sees_room = sees_all_room(placement), has_changed = sees_room != squeezer->sees_room;

    squeezer->sees_room = sees_room;
    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);
        bool has_relief = expects_relief(peer);

        has_changed |= has_relief != peer->room.has_relief;
        peer->room.has_relief = has_relief;
    }
    return has_changed;
}

uint64_t squeeze_settle(struct placement *placement, struct plan *plan)
{
    stretch_set_hopeless(plan->stretch,
                         placement->planner.squeezer.sees_room && is_hopeless(placement, plan));
    return worth_retrying(plan) ? placement->retry_at_ns : NEVER;
}
