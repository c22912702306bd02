#include "rpclient/core/placement/planner.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/leasing.h"
#include "rpclient/core/placement/placement.h"
#include "rpclient/core/placement/repair.h"
#include "rpclient/core/placement/room/squeeze.h"

#define BACK_OFF_MAX SECOND
#define LOG_INTERVAL (60 * SECOND)
/* How long the datagrams of a lender that has died may go on arriving. */
#define LAST_WORDS (100 * MILLISECOND)
/* Paging changes what holders have without any event, so an untidy stretch is looked at again. */
#define REPLAN_INTERVAL (250 * MILLISECOND)

enum {
    /* The first may have begun too early, and gives stale adverts a chance to be corrected. */
    ROUNDS_BEFORE_NO_ROOM = 2,
};

/* Whether each of `holders` has every page that `other` has. */
static bool each_covers(const struct placement *placement, const struct plan *plan,
                        holder_set holders, unsigned other)
{
    for_each_holder (i, holders)
        if (page_map_count(&placement->paging->map, plan->stretch->index, holder_bit(other),
                           holder_bit(i)) > 0)
            return false;
    return true;
}

/* Whether `holders`, between them, have every page that `other` has. */
static bool together_cover(const struct placement *placement, const struct plan *plan,
                           holder_set holders, unsigned other)
{
    holders &= holder_others(other);
    return holders && page_map_count(&placement->paging->map, plan->stretch->index,
                                     holder_bit(other), holders) == 0;
}

static void release_surplus(struct placement *placement, struct plan *plan,
                            struct replicas replicas)
{
    holder_set others = stretch_held(plan->stretch);

    if (replicas.set & plan->stretch->unverified)
        return;
    if (!replicas.set ||
        (!replicas.has_lenders &&
         holder_count(replicas.set) < config_needs(&placement->context->config).copies))
        return;
    if (replicas.has_lenders)
        others |= plan_leases(plan, LEASE_ASKED);
    if (config_needs(&placement->context->config).disk)
        others &= holder_others(DISK);
    for_each_holder (i, others & ~replicas.set)
        if (each_covers(placement, plan, replicas.set, i))
            leasing_release(placement, plan, i);
}

/* Lenders give notice on mirrors first, so they must know when one has become the first copy. */
static void promote_mirror(struct plan *plan, holder_set replicas)
{
    holder_set lenders = replicas & holder_others(DISK);

    for_each_holder (i, lenders | plan_leases(plan, LEASE_ASKED))
        if (!plan->leases[i].mirror)
            return;
    if (lenders)
        leasing_promote(plan, holder_first(lenders));
}

static void take_step(struct placement *placement, struct plan *plan)
{
    struct replicas replicas = replicas_of(placement, plan);

    if (replicas.has_lenders) {
        plan->satisfied = true;
        plan->no_room = false;
    } else if (plan->satisfied) {
        plan_want_room(placement, plan);
    }
    for_each_holder (i, plan_noticed(plan)) {
        plan->moving_ns = placement->context->now;
        if (replicas.set)
            leasing_stuck(placement, plan, i, NULL);
    }
    release_surplus(placement, plan, replicas);
    promote_mirror(plan, replicas.set);
    repair_plan(placement, plan, replicas.set);
    stretch_review(placement->paging, plan->stretch);
}

/* A lender that has just died still counts as live. These have been heard since the last notice. */
static holder_set proven_holders(const struct placement *placement, const struct plan *plan)
{
    holder_set proven =
        stretch_writable(placement->paging, plan->stretch) & (holder_set)~plan->stretch->unverified;

    for_each_holder (i, stretch_live(placement->paging, plan->stretch))
        if (plan->leases[i].peer->session.requester.heard_ns < plan->noticed_ns + LAST_WORDS)
            proven &= holder_others(i);
    return proven;
}

static bool make_vacancy(struct placement *placement, struct plan *plan, holder_set replicas)
{
    for_each_holder (i, plan_leases(plan, LEASE_HELD) & ~replicas)
        if (!plan_leases(plan, LEASE_VACANT) &&
            together_cover(placement, plan, proven_holders(placement, plan), i))
            leasing_release(placement, plan, i);
    return plan_leases(plan, LEASE_VACANT) != 0;
}

static void give_up_copy(struct placement *placement, struct plan *plan, unsigned index)
{
    struct context *context = placement->context;
    const struct lease_slot *lease = &plan->leases[index];

    context_blame(context, CAUSE_DIAGNOSIS, "lender %s has %s, and no other has room",
                  lease->peer->session.name,
                  lease->notice != NOTICE_NONE ? "taken its memory back" : "run out of room");
    if (lease->notice == NOTICE_NONE && context->now >= placement->shed_quiet_ns) {
        io_log(context->io, LEVEL_WARNING, "%s; giving up mirrors to make room for new pages",
               context->cause.text);
        placement->shed_quiet_ns = context->now + LOG_INTERVAL;
    }
    leasing_release(placement, plan, index);
}

/* The lease is squeezed out, and goes once the disk and another lender both have its pages. */
static void yield_to_disk(struct placement *placement, struct plan *plan, unsigned index)
{
    if (each_covers(placement, plan, holder_bit(DISK), index) &&
        together_cover(placement, plan, proven_holders(placement, plan) & holder_others(DISK),
                       index))
        leasing_release(placement, plan, index);
}

/* No lender will take the stretch: use the disk, or else make do with fewer copies. */
static void do_without(struct placement *placement, struct plan *plan, holder_set replicas)
{
    if (!plan->no_room)
        context_changed(placement->context);
    plan->no_room = true;
    if (plan_easing(placement, plan) && holder_count(replicas | plan_easing(placement, plan)) >=
                                            config_needs(&placement->context->config).copies)
        return;
    if (!plan->stretch->on_disk && paging_disk_works(placement->paging)) {
        stretch_attach_disk(placement->paging, plan->stretch);
        return;
    }
    if (holder_count(replicas) >= config_needs(&placement->context->config).copies)
        return;
    for_each_holder (i, plan_noticed(plan) | plan_squeezed(plan, SQUEEZE_SHED)) {
        if (plan->leases[i].notice == NOTICE_NONE && paging_disk_works(placement->paging)) {
            yield_to_disk(placement, plan, i);
        } else if (together_cover(placement, plan, proven_holders(placement, plan), i)) {
            give_up_copy(placement, plan, i);
        } else if (!replicas &&
                   !together_cover(placement, plan,
                                   stretch_writable(placement->paging, plan->stretch), i)) {
            leasing_stuck(placement, plan, i, "it has the only copy, and no other lender has room");
        }
    }
}

/* At the start, a mirror must leave room for the first copies that have yet to be asked for. */
static bool can_afford_mirror(const struct placement *placement, const struct plan *plan)
{
    uint64_t first_bytes = placement->totals.shortage.first_bytes;

    return placement->context->phase != CLIENT_STARTING || first_bytes == 0 ||
           choose_room_bytes(placement, false) >= first_bytes + stretch_bytes(plan->stretch);
}

static void place(struct placement *placement, struct plan *plan, bool mirrors)
{
    struct shortage *shortage = &placement->totals.shortage;
    struct replicas replicas = replicas_of(placement, plan);

    if (!plan_is_informed(placement, plan))
        return;
    for (; replicas.leases_lacking > 0; replicas.leases_lacking--) {
        bool asked = plan_leases(plan, LEASE_ASKED);
        bool mirror = asked || (replicas.set & holder_others(DISK));

        if (mirror && (!mirrors || !can_afford_mirror(placement, plan)))
            return;

        struct peer *peer = choose_lender(placement, plan);

        if (!peer || !make_vacancy(placement, plan, replicas.set)) {
            if (!asked && placement->search.rounds - plan->satisfied_round >= ROUNDS_BEFORE_NO_ROOM)
                do_without(placement, plan, replicas.set);
            return;
        }
        leasing_ask(placement, plan, peer, mirror);
        shortage->bytes = excess(shortage->bytes, stretch_bytes(plan->stretch));
        if (!asked && !replicas.set)
            shortage->first_bytes = excess(shortage->first_bytes, stretch_bytes(plan->stretch));
    }
}

/*
 * In a running client, a stretch with no copy in reach comes before any mirror. At the start, both
 * copies are placed together, or the last mirrors would find room only beside their first copies.
 */
static void place_all(struct placement *placement)
{
    choose_preferred(placement);
    if (placement->context->phase != CLIENT_STARTING)
        for (uint32_t i = 0; i < placement->paging->stretch_count; i++)
            place(placement, &placement->plans[i], false);
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++)
        place(placement, &placement->plans[i], true);
}

static bool may_place(struct placement *placement)
{
    uint64_t settles_ns = choose_settles_at(placement);

    /* To spread well, see all the candidates first. */
    if (placement->context->now < settles_ns) {
        placement->plan_at_ns = settles_ns;
        return false;
    }
    if (placement->context->phase != CLIENT_STARTING)
        return true;
    if (placement->search.running && placement->search.seen.count > 0)
        return false;
    return paging_disk_works(placement->paging) ||
           choose_room_bytes(placement, false) >= placement->totals.shortage.first_bytes;
}

/* Clients that each held a part of what they need would keep one another from starting. */
static void back_off(struct placement *placement)
{
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        struct plan *plan = &placement->plans[i];

        plan->satisfied = plan->no_room = false;
        for_each_holder (j, plan_leases(plan, LEASE_HELD) | plan_leases(plan, LEASE_ASKED))
            leasing_release(placement, plan, j);
    }
    placement->search.next_round_ns =
        placement->context->now + io_random_id(placement->context->io) % BACK_OFF_MAX;
}

void planner_run(struct placement *placement)
{
    const struct totals *totals = &placement->totals;

    placement->plan_at_ns = NEVER;
    if (placement->context->phase == CLIENT_STARTING && placement->search.fell_short &&
        !paging_disk_works(placement->paging) &&
        totals->unplaced < placement->paging->stretch_count)
        back_off(placement);
    placement->search.fell_short = false;
    squeeze_mark(placement);
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++)
        if (plan_is_informed(placement, &placement->plans[i]))
            take_step(placement, &placement->plans[i]);
    replicas_count(placement);
    if (totals->shortage.leases > 0 && may_place(placement)) {
        place_all(placement);
        replicas_count(placement);
    }
    if (squeeze_settle(placement) || totals->degraded > 0 || totals->moving > 0 ||
        totals->unswept > 0 ||
        (totals->on_disk > 0 && !config_needs(&placement->context->config).disk))
        placement->plan_at_ns =
            min_u64(placement->plan_at_ns, placement->context->now + REPLAN_INTERVAL);
}
