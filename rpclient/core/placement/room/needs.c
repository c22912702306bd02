#include "rpclient/core/placement/room/needs.h"

#include "rpclient/core/placement/leasing.h"
#include "rpclient/core/placement/placement.h"

enum {
    STRETCHES_PER_ANSWER = 64,
};

/* Returns false if the stretch would have all its copies without this lease. */
static bool describe_need(const struct peer *peer, const struct plan *plan, unsigned index,
                          struct message *need)
{
    const struct placement *placement = peer->placement;
    const struct paging *paging = placement->paging;
    struct mode_needs wanted = config_needs(&placement->context->config);
    holder_set others = plan_staying(placement, plan) & holder_others(index) &
                        (holder_set)~stretch_partial(paging, plan->stretch);
    bool has_disk = paging_disk_works(paging);

    need->bytes = leasing_cost_bytes(peer, plan);
    need->pages = plan->stretch->pages;
    need->flags = domain_flags(placement->context->config.domain_origin);
    name_copy(need->domain, placement->context->config.domain);
    if (others)
        name_copy(need->name, plan->leases[holder_first(others)].peer->domain);
    if (others || (has_disk && plan->stretch->on_disk))
        need->flags |= FLAG_MIRROR;
    if (has_disk && !wanted.disk && holder_count(others) + 1 >= wanted.copies)
        need->flags |= FLAG_HAS_DISK;
    return holder_count(others) < wanted.lenders;
}

void needs_answer(struct peer *peer, const struct message *inquiry)
{
    uint32_t count = peer->placement->paging->stretch_count;
    uint32_t i = inquiry->stretch < count ? stretch_set_next(&peer->stretches, inquiry->stretch)
                                          : NO_STRETCH;

    for (unsigned seen = 0; seen < STRETCHES_PER_ANSWER && i != NO_STRETCH; seen++) {
        const struct plan *plan = &peer->placement->plans[i];
        struct message need = {.type = MSG_NEED, .serial = inquiry->serial};
        int index = plan_lease_of(plan, peer);

        if (index >= 0 && plan->leases[index].state == LEASE_HELD &&
            describe_need(peer, plan, (unsigned)index, &need))
            peer_send(peer, &need);
        i = stretch_set_next(&peer->stretches, i + 1);
    }
    peer_send(peer, &(struct message){.type = MSG_INQUIRED,
                                      .serial = inquiry->serial,
                                      .stretch = i == NO_STRETCH ? 0 : i});
}
