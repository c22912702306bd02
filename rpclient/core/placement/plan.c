#include "rpclient/core/placement/plan.h"

#include "rpclient/core/placement/placement.h"

#define NOTICE_IS_FRESH (10 * SECOND)

void plan_changed(struct placement *placement, const struct plan *plan)
{
    stretch_set_add(&placement->agenda.changed, plan->stretch->index);
    context_changed(placement->context);
}

void plan_set_lease(struct plan *plan, unsigned index, struct peer *peer, enum lease_state state,
                    bool mirror)
{
    plan_vacate(plan, index);
    plan->leases[index] = (struct lease_slot){.peer = peer, .state = state, .mirror = mirror};
    stretch_set_add(&peer->stretches, plan->stretch->index);
    peer->leases++;
    if (state == LEASE_HELD)
        peer->leased_bytes += stretch_bytes(plan->stretch);
    else
        peer->awaited_leases++;
}

void plan_vacate(struct plan *plan, unsigned index)
{
    struct lease_slot *lease = &plan->leases[index];
    struct peer *peer = lease->peer;

    if (!peer)
        return;
    plan_set_departure(lease, (struct departure){0});
    stretch_set_remove(&peer->stretches, plan->stretch->index);
    peer->leases--;
    if (lease->state == LEASE_HELD)
        peer->leased_bytes -= stretch_bytes(plan->stretch);
    else
        peer->awaited_leases--;
    *lease = (struct lease_slot){0};
}

void plan_set_departure(struct lease_slot *lease, struct departure departure)
{
    struct departures *sums = &lease->peer->departures;

    sums->bytes += (uint64_t)departure.bytes - lease->departure.bytes;
    sums->relief_bytes += (uint64_t)departure.relief_bytes - lease->departure.relief_bytes;
    sums->stranded += (unsigned)departure.is_stranded - lease->departure.is_stranded;
    lease->departure = departure;
}

int plan_lease_of(const struct plan *plan, const struct peer *peer)
{
    for (int i = 0; i < HOLDERS; i++)
        if (plan->leases[i].peer == peer)
            return i;
    return -1;
}

holder_set plan_leases(const struct plan *plan, enum lease_state state)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (plan->leases[i].state == state)
            set |= holder_bit(i);
    return set;
}

holder_set plan_noticed(const struct plan *plan)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (plan->leases[i].notice != NOTICE_NONE)
            set |= holder_bit(i);
    return set;
}

holder_set plan_squeezed(const struct plan *plan, enum squeeze squeeze)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (plan->leases[i].squeeze == squeeze)
            set |= holder_bit(i);
    return set;
}

holder_set plan_guarded(const struct plan *plan)
{
    holder_set guarded = 0;

    for_each_holder (i, plan_noticed(plan))
        if (plan->leases[i].keeps_copies)
            guarded |= holder_bit(i);
    return guarded;
}

holder_set plan_leaving(const struct plan *plan)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (plan->leases[i].notice != NOTICE_NONE || plan->leases[i].squeeze != SQUEEZE_NONE)
            set |= holder_bit(i);
    return set;
}

holder_set plan_easing(const struct placement *placement, const struct plan *plan)
{
    return plan_squeezed(plan, SQUEEZE_MOVE) & stretch_live(placement->paging, plan->stretch) &
           (holder_set) ~(plan_noticed(plan) | plan->stretch->refused);
}

holder_set plan_staying(const struct placement *placement, const struct plan *plan)
{
    return stretch_live(placement->paging, plan->stretch) & (holder_set)~plan_leaving(plan);
}

holder_set plan_in_domain(const struct plan *plan, const char *domain)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (plan->leases[i].peer && strcmp(plan->leases[i].peer->domain, domain) == 0)
            set |= holder_bit(i);
    return set;
}

bool plan_is_informed(const struct placement *placement, const struct plan *plan)
{
    for (unsigned i = 0; i < HOLDERS; i++) {
        const struct peer *peer = plan->leases[i].peer;

        if (peer && peer->resuming && peer_is_live(peer))
            return false;
    }
    return stretch_is_counted(placement->paging, plan->stretch);
}

void plan_want_room(struct placement *placement, struct plan *plan)
{
    plan->satisfied = plan->no_room = false;
    plan->satisfied_round = placement->search.rounds;
    placement->search.pause_ns = placement->search.next_round_ns = 0;
}

uint64_t plan_contents_bytes(const struct placement *placement, const struct plan *plan)
{
    uint64_t estimate = stretch_contents_bytes(placement->paging, plan->stretch);

    /* The lender's own figure is exact, but only while it is fresh. */
    return estimate && plan->noticed_bytes && plan_noticed(plan) &&
                   placement->context->now < plan->noticed_ns + NOTICE_IS_FRESH
               ? plan->noticed_bytes
               : estimate;
}

uint64_t plan_reserve_bytes(const struct placement *placement, const struct plan *plan)
{
    return config_reserve_for(&placement->context->config, stretch_bytes(plan->stretch));
}

bool plan_is_urgent(const struct placement *placement, const struct plan *plan)
{
    return placement->context->phase == CLIENT_READY &&
           !(plan->stretch->on_disk && paging_disk_works(placement->paging)) &&
           !(plan_staying(placement, plan) | plan_easing(placement, plan) |
             plan_leases(plan, LEASE_ASKED));
}
