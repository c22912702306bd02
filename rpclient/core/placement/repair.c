#include "rpclient/core/placement/repair.h"

#include "rpclient/core/paging/fill.h"
#include "rpclient/core/placement/placement.h"

#define REST_MAX (2 * SECOND)
/* Asking for a lease, planning and releasing cost reads the same however few pages move. */
#define REST_PER_FILL (300 * MICROSECOND)

enum {
    /* Reads lose more than the client sees: on their way to it, and on their way back. */
    TIME_PER_LOST = 8,
    SLOWDOWN_MAX = 4, /* reads may be slow for other reasons */
    /* The first failure is most often a target that has died, and is about to be replaced. */
    FORWARD_ATTEMPTS = 2,
    /* A forward begins with a TLS handshake, which costs as much as relaying this many pages. */
    HANDSHAKE_PAGES = 64,
    /* So many handshakes in a row would keep the lenders from serving for a noticeable time. */
    HANDSHAKES_MAX = 64,
};

/* Returns the reads since it was last called. */
static struct read_sums restart_pace(struct placement *placement)
{
    const struct histogram *latency = &placement->paging->stats.read_latency;
    struct pace *pace = &placement->pace;
    struct read_sums before = pace->seen;

    pace->since_ns = placement->context->now;
    pace->seen = (struct read_sums){latency->count, latency->sum_ns};
    return (struct read_sums){latency->count - before.count, latency->sum_ns - before.waited_ns};
}

/* How much of `time_ns` these reads have lost. Many of them may have waited at once. */
static uint64_t time_lost_ns(const struct pace *pace, struct read_sums reads, uint64_t time_ns)
{
    uint64_t usual_ns = pace->calm.waited_ns / max_u64(pace->calm.count, 1);
    uint64_t extra_ns = excess(reads.waited_ns, reads.count * usual_ns);

    if (reads.waited_ns <= time_ns)
        return extra_ns;
    return (uint64_t)((double)extra_ns / (double)reads.waited_ns * (double)time_ns);
}

static void charge_fills(struct placement *placement, unsigned ended)
{
    struct pace *pace = &placement->pace;
    uint64_t now = placement->context->now, since_ns = pace->since_ns;
    struct read_sums reads = restart_pace(placement);
    uint64_t lost_ns = time_lost_ns(pace, reads, now - since_ns);
    uint64_t cost_ns = min_u64(TIME_PER_LOST * lost_ns, SLOWDOWN_MAX * (now - since_ns));

    if (reads.count > 0)
        cost_ns += ended * REST_PER_FILL;
    pace->rest_until_ns = min_u64(max_u64(pace->rest_until_ns, since_ns) + cost_ns, now + REST_MAX);
}

/* A fill that never ends is never charged for, so it cannot keep the others resting. */
static void follow_fills(struct placement *placement)
{
    struct pace *pace = &placement->pace;
    unsigned before = pace->fills;

    pace->fills = fills_count(placement->paging);
    if (pace->fills < before) {
        charge_fills(placement, before - pace->fills);
    } else if (pace->fills > 0 && before == 0) {
        struct read_sums reads = restart_pace(placement);

        pace->calm.count += reads.count;
        pace->calm.waited_ns += reads.waited_ns;
    } else if (pace->fills > before && pace->rest_until_ns > pace->since_ns) {
        restart_pace(placement);
    }
}

/* Writes wait for the moves from a lender that cannot grow, or soon would. */
uint64_t repair_rests_until(const struct placement *placement)
{
    list_for_each (at, &placement->peers)
        if (container_of(at, struct peer, link)->room.state != ROOM_AMPLE)
            return 0;
    return placement->pace.rest_until_ns;
}

bool repair_has_place(const struct placement *placement)
{
    return fills_count(placement->paging) < FILLS_MAX &&
           placement->context->now >= repair_rests_until(placement);
}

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

static bool prefers_forward(const struct placement *placement, const struct plan *plan,
                            unsigned target)
{
    const struct totals *totals = &placement->totals;

    if (plan->forward_failures >= FORWARD_ATTEMPTS || plan->stretch->damaged & holder_bit(target))
        return false;
    return max_u64(totals->moving, totals->degraded) <= HANDSHAKES_MAX ||
           stretch_missing_pages(placement->paging, plan->stretch, target) >= HANDSHAKE_PAGES;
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

        /* A lender that sends the client no pages may yet reach another, or may never finish. */
        if (source >= 0 &&
            (can_copy ? prefers_forward(placement, plan, target) : fills_are_few(paging))) {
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
    follow_fills(placement);
}

static enum repair_wait begin_fill(struct placement *placement, struct plan *plan,
                                   holder_set replicas)
{
    struct paging *paging = placement->paging;
    struct stretch *stretch = plan->stretch;
    holder_set unverified = stretch->unverified & stretch_writable(paging, stretch);
    bool wants_fill = unverified || replicas & (stretch->partial | stretch->unswept);
    enum repair_wait wait = REPAIR_AWAITS_NOTHING;

    if (wants_fill && !repair_has_place(placement))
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

enum repair_wait repair_plan(struct placement *placement, struct plan *plan, holder_set replicas)
{
    enum repair_wait wait = begin_fill(placement, plan, replicas);

    follow_fills(placement);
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
