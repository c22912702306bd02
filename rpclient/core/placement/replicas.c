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

static unsigned whole_copies(const struct placement *placement, const struct plan *plan)
{
    holder_set whole = stretch_writable(placement->paging, plan->stretch) &
                       (holder_set) ~(stretch_partial(placement->paging, plan->stretch) |
                                      plan->stretch->unverified);

    return holder_count(fullest(placement, plan, whole & holder_others(DISK), HOLDERS)) +
           holder_count(whole & holder_bit(DISK));
}

static bool is_stuck(const struct plan *plan)
{
    for_each_holder (i, plan_leaving(plan))
        if (plan->leases[i].notice == NOTICE_STUCK)
            return true;
    return false;
}

static void count_shortage(const struct placement *placement, const struct plan *plan,
                           struct replicas replicas, struct shortage *shortage)
{
    if (replicas.leases_lacking == 0)
        return;

    uint64_t cost_bytes = plan_reserve_bytes(placement, plan);

    if (placement->context->config.reserve_bytes)
        cost_bytes += plan_contents_bytes(placement, plan);
    shortage->leases += replicas.leases_lacking;
    shortage->cost_bytes += replicas.leases_lacking * cost_bytes;
    shortage->bytes += replicas.leases_lacking * stretch_bytes(plan->stretch);
    shortage->smallest_bytes = min_u64(shortage->smallest_bytes, cost_bytes);
    if (plan->stretch->pages < placement->paging->stretches[0].pages)
        shortage->short_leases = replicas.leases_lacking;
    if (!replicas.set && !plan_leases(plan, LEASE_ASKED))
        shortage->first_bytes += stretch_bytes(plan->stretch);
}

/* The pages that have yet to be copied, for the stretch to be as it should. */
static uint64_t pages_to_copy(const struct placement *placement, const struct plan *plan,
                              holder_set replicas)
{
    uint64_t pages =
        excess(config_needs(&placement->context->config).copies, holder_count(replicas)) *
        page_map_count(&placement->paging->map, plan->stretch->index, ALL_HOLDERS, 0);

    for_each_holder (i, replicas)
        pages += stretch_missing_pages(placement->paging, plan->stretch, i);
    return pages;
}

void replicas_count(struct placement *placement)
{
    struct totals totals = {.shortage.smallest_bytes = UINT64_MAX};

    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        const struct plan *plan = &placement->plans[i];
        struct replicas replicas = replicas_of(placement, plan);
        unsigned copies = whole_copies(placement, plan);

        totals.with_copies[min_u64(copies, ARRAY_LEN(totals.with_copies) - 1)]++;
        totals.unplaced += !stretch_held(plan->stretch);
        totals.undecided +=
            plan_leases(plan, LEASE_ASKED) || (replicas.leases_lacking && !plan->no_room);
        totals.without_room += plan->no_room;
        totals.degraded +=
            copies < config_needs(&placement->context->config).copies || is_stuck(plan);
        totals.moving += stretch_held(plan->stretch) != replicas.set;
        totals.unswept += plan->stretch->unswept != 0;
        totals.on_disk += plan->stretch->on_disk;
        totals.pages_to_copy += pages_to_copy(placement, plan, replicas.set);
        count_shortage(placement, plan, replicas, &totals.shortage);
    }
    if (totals.shortage.cost_bytes > 0)
        totals.shortage.bytes_per_cost =
            (double)totals.shortage.bytes / (double)totals.shortage.cost_bytes;
    if (totals.pages_to_copy > 0)
        totals.peak_pages_to_copy =
            max_u64(placement->totals.peak_pages_to_copy, totals.pages_to_copy);
    placement->totals = totals;
}
