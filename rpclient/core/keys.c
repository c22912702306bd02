/* Which of the cluster's keys the client's pages depend on. */
#include "rpclient/core/client.h"
#include "rpclient/core/placement/placement.h"

/* The holders that a read can count on, or else those that it would have to wait for. */
static holder_set holders_needed(const struct paging *paging, const struct stretch *stretch)
{
    holder_set whole = stretch_held(stretch) & (holder_set)~stretch->partial;
    holder_set ready = whole & stretch_readable(paging, stretch);

    return ready ? ready : stretch_lenders(stretch);
}

uint32_t client_key_sets(struct client *client, const struct fingerprints *keys)
{
    const struct placement *placement = client_placement(client);
    uint32_t sets = 0;

    for (uint32_t index = 0; index < placement->paging->stretch_count; index++) {
        const struct plan *plan = &placement->plans[index];
        holder_set holders = holders_needed(placement->paging, plan->stretch);
        unsigned set = 0;

        if (!holders || (holders & holder_bit(DISK)))
            continue;
        for_each_holder (i, holders)
            set |= fingerprint_bit(keys, plan->leases[i].peer->fingerprint);
        sets |= UINT32_C(1) << set;
    }
    return sets;
}
