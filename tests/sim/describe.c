#include "tests/sim/describe.h"

#include "rpclient/core/placement/placement.h"

#include <inttypes.h>
#include <stdio.h>

static void describe_peer(const struct peer *peer)
{
    printf("  %s: control=%d liveness=%d syncs_pending=%u leases=%u room_bytes=%" PRIu64
           " state=%d spare_bytes=%" PRIu64 " growth_bytes=%" PRIu64 " has_denied=%d\n",
           peer->session.name, peer->control, peer->session.liveness, peer->syncs_pending,
           peer->leases, peer->room_bytes, peer->room.state, peer->room.spare_bytes,
           peer->room.growth_bytes, peer->room.has_denied);
}

static void describe_plan(const struct plan *plan)
{
    const struct stretch *stretch = plan->stretch;

    printf("  stretch %u: no_room=%d hopeless=%d is_tidy=%d on_disk=%d fill=%d partial=%x "
           "refused=%x unverified=%x\n",
           stretch->index, plan->no_room, stretch->hopeless, plan->standing.is_tidy,
           stretch->on_disk, stretch->fill.kind, stretch->partial, stretch->refused,
           stretch->unverified);
    for (unsigned i = 0; i < HOLDERS; i++)
        if (plan->leases[i].state != LEASE_VACANT)
            printf("    holder %u: %s state=%d notice=%d squeeze=%d\n", i,
                   plan->leases[i].peer->session.name, plan->leases[i].state,
                   plan->leases[i].notice, plan->leases[i].squeeze);
}

void describe_clients(const struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++) {
        const struct node *node = sim->nodes[i];

        if (!node->client)
            continue;

        const struct placement *placement = client_placement(node->client);

        printf("%s\n", node->name);
        list_for_each (at, &placement->peers)
            describe_peer(container_of(at, struct peer, link));
        for (uint32_t index = 0; index < placement->paging->stretch_count; index++)
            describe_plan(&placement->plans[index]);
    }
}
