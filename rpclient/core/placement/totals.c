#include "rpclient/core/placement/totals.h"

#include "rpclient/core/placement/placement.h"

static bool is_stuck(const struct plan *plan)
{
    for_each_holder (i, plan_leaving(plan) & ~plan_guarded(plan))
        if (plan->leases[i].notice == NOTICE_STUCK)
            return true;
    return false;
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

static uint64_t lease_cost_bytes(const struct placement *placement, const struct plan *plan)
{
    return plan_reserve_bytes(placement, plan) +
           (placement->context->config.reserve_bytes ? plan_contents_bytes(placement, plan) : 0);
}

static bool is_tidy(const struct placement *placement, const struct plan *plan,
                    const struct standing *standing)
{
    const struct stretch *stretch = plan->stretch;
    holder_set troubled = stretch->partial | stretch->damaged | stretch->unswept |
                          stretch->unverified | stretch->foreign | stretch->refused;

    return !troubled && !plan_leaving(plan) && stretch->fill.kind == FILL_NONE &&
           !standing->undecided && !standing->without_room && !standing->degraded &&
           !standing->moving && plan_is_informed(placement, plan) &&
           stretch->on_disk == config_needs(&placement->context->config).disk;
}

struct standing totals_assess(const struct placement *placement, const struct plan *plan)
{
    struct replicas replicas = replicas_of(placement, plan);
    unsigned copies = replicas_whole_copies(placement, plan);
    bool has_asked = plan_leases(plan, LEASE_ASKED);
    struct standing standing = {
        .pages_to_copy = pages_to_copy(placement, plan, replicas.set),
        .cost_bytes = replicas.leases_lacking ? lease_cost_bytes(placement, plan) : 0,
        .leases_lacking = (uint8_t)replicas.leases_lacking,
        .copies = (uint8_t)min_u64(copies, ARRAY_LEN(placement->totals.with_copies) - 1),
        .lacks_first = replicas.leases_lacking && !replicas.set && !has_asked,
        .unplaced = !stretch_held(plan->stretch),
        .undecided = has_asked || (replicas.leases_lacking && !plan->no_room),
        .without_room = plan->no_room,
        .degraded = copies < config_needs(&placement->context->config).copies || is_stuck(plan),
        .moving = stretch_held(plan->stretch) != replicas.set,
        .on_disk = plan->stretch->on_disk,
    };

    standing.is_tidy = is_tidy(placement, plan, &standing);
    return standing;
}

/* `sign` is 1 or -1. */
static void account(struct placement *placement, const struct plan *plan, int sign)
{
    const struct standing *standing = &plan->standing;
    struct totals *totals = &placement->totals;
    struct shortage *shortage = &totals->shortage;
    uint32_t one = (uint32_t)sign;
    uint64_t bytes = (uint64_t)sign * stretch_bytes(plan->stretch);

    totals->with_copies[standing->copies] += one;
    totals->unplaced += one * standing->unplaced;
    totals->undecided += one * standing->undecided;
    totals->without_room += one * standing->without_room;
    totals->degraded += one * standing->degraded;
    totals->moving += one * standing->moving;
    totals->on_disk += one * standing->on_disk;
    totals->pages_to_copy += (uint64_t)sign * standing->pages_to_copy;
    shortage->leases += one * standing->leases_lacking;
    if (plan->stretch->pages < placement->paging->stretches[0].pages)
        shortage->short_leases += one * standing->leases_lacking;
    shortage->bytes += bytes * standing->leases_lacking;
    shortage->cost_bytes += (uint64_t)sign * standing->cost_bytes * standing->leases_lacking;
    shortage->first_bytes += bytes * standing->lacks_first;
}

void totals_init(struct placement *placement)
{
    placement->totals.shortage.smallest_bytes = UINT64_MAX;
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        placement->plans[i].standing = (struct standing){.unplaced = true, .degraded = true};
        account(placement, &placement->plans[i], 1);
    }
}

void totals_count(struct placement *placement, struct plan *plan)
{
    struct totals *totals = &placement->totals;
    struct shortage *shortage = &totals->shortage;

    account(placement, plan, -1);
    if (shortage->leases == 0)
        shortage->smallest_bytes = UINT64_MAX;
    plan->standing = totals_assess(placement, plan);
    account(placement, plan, 1);
    if (plan->standing.leases_lacking > 0)
        shortage->smallest_bytes = min_u64(shortage->smallest_bytes, plan->standing.cost_bytes);
    shortage->bytes_per_cost =
        shortage->cost_bytes ? (double)shortage->bytes / (double)shortage->cost_bytes : 0;
    totals->peak_pages_to_copy =
        totals->pages_to_copy ? max_u64(totals->peak_pages_to_copy, totals->pages_to_copy) : 0;
}
