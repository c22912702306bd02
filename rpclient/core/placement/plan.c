#include "rpclient/core/placement/plan.h"

#include "rpclient/core/placement/placement.h"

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

holder_set plan_leaving(const struct plan *plan)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (plan->leases[i].notice != NOTICE_NONE)
            set |= holder_bit(i);
    return set;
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
