#include "rpclient/core/placement/planner/step.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/leasing.h"
#include "rpclient/core/placement/placement.h"

#define LOG_INTERVAL (60 * SECOND)
/* How long the datagrams of a lender that has died may go on arriving. */
#define LAST_WORDS (100 * MILLISECOND)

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

void step_drop_retired(struct placement *placement, struct plan *plan)
{
    for_each_holder (i, plan_leases(plan, LEASE_HELD))
        if (plan->leases[i].peer->retired)
            leasing_release(placement, plan, i);
}

void step_back_off(struct placement *placement, struct plan *plan)
{
    plan->satisfied = plan->no_room = false;
    for_each_holder (i, plan_leases(plan, LEASE_HELD) | plan_leases(plan, LEASE_ASKED))
        leasing_release(placement, plan, i);
}

enum repair_wait step_take(struct placement *placement, struct plan *plan)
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
        if (holder_count(replicas.set) >=
            (plan->leases[i].keeps_copies ? config_needs(&placement->context->config).copies : 1))
            leasing_stuck(placement, plan, i, NULL);
    }
    release_surplus(placement, plan, replicas);
    promote_mirror(plan, replicas.set);
    stretch_review(placement->paging, plan->stretch);
    return repair_plan(placement, plan, replicas.set);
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
    holder_set kept =
        replicas | (plan_guarded(plan) & stretch_live(placement->paging, plan->stretch));

    for_each_holder (i, plan_leases(plan, LEASE_HELD) & ~kept)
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
    leasing_give_up(placement, plan, index);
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
        plan_changed(placement, plan);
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
        } else if (replicas && (plan_guarded(plan) & holder_bit(i))) {
            leasing_stuck(placement, plan, i, "it would lose a copy, as no other lender has room");
        } else if (!(plan_guarded(plan) & holder_bit(i)) &&
                   together_cover(placement, plan, proven_holders(placement, plan), i)) {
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

void step_place(struct placement *placement, struct plan *plan, bool mirrors)
{
    struct replicas replicas = replicas_of(placement, plan);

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
        totals_count(placement, plan);
    }
}
