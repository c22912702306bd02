#include "rpclient/core/placement/replicas.h"

#include "rpclient/core/placement/placement.h"

static unsigned wanted_lenders(const struct placement *placement, const struct plan *plan)
{
    bool disk_stands_in = placement->context->now < plan->on_disk_until_ns &&
                          plan->stretch->on_disk && paging_disk_works(placement->paging);

    return config_needs(&placement->context->config).lenders - disk_stands_in;
}

/* Up to `count` of these lenders, the fullest first, in different domains. */
static holder_set fullest(const struct placement *placement, const struct plan *plan,
                          holder_set candidates, unsigned count)
{
    holder_set chosen = 0;

    while (candidates && holder_count(chosen) < count) {
        unsigned best = holder_first(candidates);

        for_each_holder (i, candidates & holder_others(best))
            if (stretch_missing_pages(placement->paging, plan->stretch, i) <
                stretch_missing_pages(placement->paging, plan->stretch, best))
                best = i;
        chosen |= holder_bit(best);
        candidates &= (holder_set)~plan_in_domain(plan, plan->leases[best].peer->domain);
    }
    return chosen;
}

/* While there is nowhere better, lenders that are only cramped make up the number. */
static holder_set stand_ins(const struct placement *placement, const struct plan *plan,
                            holder_set chosen, unsigned count)
{
    holder_set candidates = plan_easing(placement, plan);
    uint64_t lacking =
        excess(config_needs(&placement->context->config).copies, holder_count(chosen));

    for_each_holder (i, candidates)
        if (plan->leases[i].peer->room.state == ROOM_FULL ||
            plan_in_domain(plan, plan->leases[i].peer->domain) & chosen)
            candidates &= holder_others(i);
    return fullest(placement, plan, candidates, (unsigned)min_u64(count, lacking));
}

struct replicas replicas_of(const struct placement *placement, const struct plan *plan)
{
    unsigned wanted = wanted_lenders(placement, plan);
    holder_set staying = plan_staying(placement, plan);
    struct replicas replicas = {.set = fullest(placement, plan, staying, wanted)};
    unsigned lenders = holder_count(replicas.set);

    replicas.has_lenders = lenders == wanted;
    replicas.leases_lacking =
        (unsigned)excess(wanted, lenders + holder_count(plan_leases(plan, LEASE_ASKED)));
    if (plan->stretch->on_disk && paging_disk_works(placement->paging) &&
        lenders < config_needs(&placement->context->config).copies)
        replicas.set |= holder_bit(DISK);
    if (plan->no_room && !replicas.has_lenders)
        replicas.set |= stand_ins(placement, plan, replicas.set, wanted - lenders);
    return replicas;
}

unsigned replicas_whole_copies(const struct placement *placement, const struct plan *plan)
{
    holder_set whole = stretch_writable(placement->paging, plan->stretch) &
                       (holder_set) ~(stretch_partial(placement->paging, plan->stretch) |
                                      plan->stretch->unverified);

    return holder_count(fullest(placement, plan, whole & holder_others(DISK), HOLDERS)) +
           holder_count(whole & holder_bit(DISK));
}
