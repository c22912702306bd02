/* Compares what each stretch has with what it should have, and takes the next step. */
#include "rpclient/state.h"

#define STAND_BACK_MAX SECOND

static bool lacks_lease(const struct stretch *stretch)
{
    return !stretch_holders(stretch, HOLDER_HELD) && !stretch_holders(stretch, HOLDER_ASKED);
}

static void take_stock(struct client *client)
{
    struct shortage shortage = {.smallest_bytes = UINT64_MAX};

    client->unplaced_stretches = client->degraded_stretches = 0;
    for (uint32_t i = 0; i < client->stretch_count; i++) {
        const struct stretch *stretch = &client->stretches[i];

        client->unplaced_stretches += !stretch_holders(stretch, HOLDER_HELD);
        client->degraded_stretches += !stretch_live(stretch);
        if (lacks_lease(stretch)) {
            shortage.leases++;
            shortage.bytes += stretch_bytes(stretch);
            shortage.smallest_bytes = min_u64(shortage.smallest_bytes, stretch_bytes(stretch));
        }
    }
    client->shortage = shortage;
}

static bool may_place(struct client *client)
{
    uint64_t settles_ns = placement_settles_at(client);

    /* To spread well, see all the candidates first. */
    if (client->now < settles_ns) {
        client->plan_at_ns = settles_ns;
        return false;
    }
    if (client->phase != CLIENT_STARTING)
        return true;
    if (client->search.running && client->search.seen.count > 0)
        return false;
    return placement_room_bytes(client, false) >= client->shortage.bytes;
}

/* Clients that each held a part of what they need would keep one another from starting. */
static void stand_back(struct client *client)
{
    for (uint32_t i = 0; i < client->stretch_count; i++)
        for (unsigned j = 0; j < HOLDERS; j++)
            if (client->stretches[i].holders[j].peer)
                holder_release(client, &client->stretches[i], j);
    client->search.next_round_ns = client->now + io_random_id(client->io) % STAND_BACK_MAX;
    take_stock(client);
}

void plan_run(struct client *client)
{
    client->plan_at_ns = NEVER;
    take_stock(client);
    if (client->phase == CLIENT_STARTING && client->search.fell_short &&
        client->unplaced_stretches < client->stretch_count && client->shortage.leases > 0)
        stand_back(client);
    client->search.fell_short = false;
    if (client->shortage.leases == 0 || !may_place(client))
        return;
    for (uint32_t i = 0; i < client->stretch_count; i++) {
        struct stretch *stretch = &client->stretches[i];
        struct peer *peer = lacks_lease(stretch) ? placement_choose(client, stretch) : NULL;

        if (peer)
            holder_ask(client, stretch, peer);
    }
    take_stock(client);
}
