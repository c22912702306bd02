#include "rpclient/core/placement/repair.h"

#include "rpclient/core/paging/fill.h"
#include "rpclient/core/placement/placement.h"

enum {
    /* The first failure is most often a target that has died, and is about to be replaced. */
    FORWARD_ATTEMPTS = 2,
};

static bool can_forward(const struct lease_slot *lease)
{
    return lease->state == LEASE_HELD && session_answers(&lease->peer->session) &&
           lease->peer->control == CONTROL_UP;
}

/*
 * The holder with the most to give, or -1. One that is leaving does the work if it can, and one
 * whose reads have stalled only if no other can.
 */
static int choose_source(const struct placement *placement, const struct plan *plan,
                         unsigned target)
{
    uint64_t best_score = 0;
    int best = -1;

    for (unsigned i = 0; i < HOLDERS; i++) {
        const struct lease_slot *lease = &plan->leases[i];
        uint64_t pages = page_map_count(&placement->paging->map, plan->stretch->index,
                                        holder_bit(i), holder_bit(target));
        uint64_t score = 2 * pages + (pages && lease->notice != NOTICE_NONE);

        if (pages && stretch_sources(placement->paging, plan->stretch) & holder_bit(i))
            score += 2 * (uint64_t)plan->stretch->pages;

        if (can_forward(lease) && !(plan->stretch->foreign & holder_bit(i)) && score > best_score) {
            best_score = score;
            best = (int)i;
        }
    }
    return best;
}

static void forward(struct placement *placement, struct plan *plan, unsigned source,
                    unsigned target)
{
    struct stretch *stretch = plan->stretch;
    const struct lease_slot *to = &plan->leases[target];

    fill_begin_forward(placement->paging, stretch, source, target);

    struct message order = {
        .type = MSG_FORWARD,
        .lease = stretch->holders[source].lease,
        .serial = stretch->fill.serial,
        .target = to->peer->incarnation,
        .target_lease = stretch->holders[target].lease,
        .ticket = stretch->holders[target].ticket,
    };

    addr_list_add(&order.addrs, &to->peer->addr);
    for (unsigned i = 0; i < to->peer->addrs.count; i++)
        addr_list_add(&order.addrs, &to->peer->addrs.at[i]);
    peer_send(plan->leases[source].peer, &order);
}

/* Returns false if it has begun none. It sets `*wait` if one would begin in a lull. */
static bool fill_next(struct placement *placement, struct plan *plan, holder_set replicas,
                      enum repair_wait *wait)
{
    struct paging *paging = placement->paging;
    struct stretch *stretch = plan->stretch;

    /* The last target goes last, so that one that cannot be filled does not starve another. */
    for (unsigned i = 1; i <= DISK + 1; i++) {
        unsigned target = (stretch->fill.target + i) % (DISK + 1);

        if (!(replicas & holder_bit(target)))
            continue;

        int source = target == DISK ? -1 : choose_source(placement, plan, target);
        bool can_copy = page_map_count(&paging->map, stretch->index,
                                       stretch_sources(paging, stretch), holder_bit(target)) > 0;
        bool prefers_forward =
            plan->forward_failures < FORWARD_ATTEMPTS && !(stretch->damaged & holder_bit(target));

        /* A lender that sends the client no pages may yet reach another, or may never finish. */
        if (source >= 0 && (can_copy ? prefers_forward : fills_are_few(paging))) {
            forward(placement, plan, (unsigned)source, target);
            return true;
        }
        if (can_copy) {
            fill_begin_pass(paging, stretch, FILL_COPY, target);
            return true;
        }
        if (source >= 0)
            *wait = REPAIR_AWAITS_LULL;
    }
    return false;
}

static bool can_finish(const struct placement *placement, const struct stretch *stretch)
{
    const struct fill *fill = &stretch->fill;

    return stretch_writable(placement->paging, stretch) & holder_bit(fill->target) &&
           (fill->kind != FILL_FORWARD ||
            can_forward(&placement->plans[stretch->index].leases[fill->source]));
}

void repair_watch(struct placement *placement)
{
    for (unsigned i = 0; i < FILLS_MAX; i++) {
        struct stretch *stretch = placement->paging->filling[i];

        if (stretch && !can_finish(placement, stretch))
            stretch_cancel_fill(placement->paging, stretch);
    }
}

enum repair_wait repair_plan(struct placement *placement, struct plan *plan, holder_set replicas)
{
    struct paging *paging = placement->paging;
    struct stretch *stretch = plan->stretch;
    holder_set unverified = stretch->unverified & stretch_writable(paging, stretch);
    bool wants_fill = unverified || replicas & (stretch->partial | stretch->unswept);
    enum repair_wait wait = REPAIR_AWAITS_NOTHING;

    if (wants_fill && !fills_have_place(paging))
        return REPAIR_AWAITS_PLACE;
    if (wants_fill ? !fill_may_begin(paging, stretch) : stretch->fill.kind != FILL_NONE)
        return wait;
    if (unverified) {
        fill_begin_pass(paging, stretch, FILL_VERIFY, holder_first(unverified));
        return wait;
    }
    if (fill_next(placement, plan, replicas & stretch->partial, &wait))
        return REPAIR_AWAITS_NOTHING;
    plan->forward_failures = 0;
    stretch_trust_whole(paging, stretch);
    if (replicas & stretch->unswept)
        fill_begin_pass(paging, stretch, FILL_SWEEP, holder_first(replicas & stretch->unswept));
    return wait;
}

void repair_reported(struct placement *placement, struct plan *plan, unsigned index,
                     const struct message *report)
{
    const struct fill *fill = &plan->stretch->fill;

    if (fill->kind != FILL_FORWARD || fill->source != index || fill->serial != report->serial)
        return;
    if (!(report->flags & FLAG_FAILED)) {
        fill_forwarded(placement->paging, plan->stretch);
        plan->forward_failures = 0;
        return;
    }
    fill_postpone(placement->paging, plan->stretch);
    if (++plan->forward_failures == FORWARD_ATTEMPTS)
        io_log(placement->context->io, LEVEL_WARNING,
               "lender %s cannot send pages to lender %s (%s); relaying them",
               plan->leases[index].peer->session.name,
               plan->leases[fill->target].peer->session.name, report->text);
}
