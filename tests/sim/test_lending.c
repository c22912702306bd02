/* What lenders offer, and how clients find it. */
#include "tests/sim/chaos.h"
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/scenario.h"

static void an_idle_hosts_advert_is_steady_under_jitter(struct sim *sim)
{
    struct node *lender = sim_add(sim, NODE_LENDER);
    uint64_t point, idle_bytes, threshold_bytes, last_bytes;

    sim_add(sim, NODE_TRADER);
    lender->total_bytes = rng_range(&sim->rng, 1, 256) * GIB;
    lender->lender_config.max_percent = (unsigned)rng_range(&sim->rng, 70, 100);
    point = lender->total_bytes / 100;
    threshold_bytes = (lender->lender_config.max_percent - 11) * point;
    lender->used_bytes = idle_bytes = rng_range(&sim->rng, 2 * point, 40 * point);
    cluster_start_servers(sim);
    last_bytes = inspect_advertised_bytes(lender);
    for (int second = 0; second < 600; second++) {
        uint64_t bytes = inspect_advertised_bytes(lender), jitter_bytes = point / 4;

        sim_check(sim, idle_bytes + bytes <= threshold_bytes + 10 * point + jitter_bytes);
        sim_check(sim, idle_bytes + bytes >= threshold_bytes - 10 * point - jitter_bytes);
        sim_check(sim, excess(last_bytes, bytes) <= 5 * point + 2 * jitter_bytes);
        last_bytes = bytes;
        lender->used_bytes = idle_bytes - jitter_bytes + rng_range(&sim->rng, 0, 2 * jitter_bytes);
        lender->spare_cpu_percent = (unsigned)rng_range(&sim->rng, 190, 200);
        sim_run(sim, SECOND);
    }
}

static void forbid_notices(struct node *to, const struct message *message)
{
    sim_check(to->sim, message->type != MSG_REVOKE);
}

/* Clients come until one is turned away, and then fill all they have with the worst of pages. */
static void an_arrival_never_gets_a_client_revoked(struct sim *sim)
{
    struct node *lender = sim_add(sim, NODE_LENDER), *client;

    sim_add(sim, NODE_TRADER);
    sim->network.mtu_bytes = 9000;
    sim->hooks.message = forbid_notices;
    lender->total_bytes = rng_range(&sim->rng, 64, 256) * MIB;
    lender->used_bytes = lender->total_bytes / 100 * 79 - rng_range(&sim->rng, 2 * MIB, 4 * MIB);
    cluster_start_servers(sim);
    do {
        sim_run(sim, chaos_time(sim, 40 * SECOND));
        client = sim_add(sim, NODE_CLIENT);
        client->client_config.size_bytes = rng_range(&sim->rng, 4, 12) * 128 * KIB;
        client->client_config.start_timeout_ns = 25 * SECOND;
        node_start(client);
        sim_await(sim, client_phase(client->client) != CLIENT_STARTING, 26 * SECOND);
        if (client_phase(client->client) == CLIENT_READY)
            workload_fill(workload_new(client), (enum content)rng_below(&sim->rng, CONTENT_KINDS));
    } while (client->workload);
    node_stop(client);
    sim_check(sim, inspect_leased_bytes(lender) > 0);
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->client)
            workload_fill(sim->nodes[i]->workload, CONTENT_RANDOM);
    sim_run(sim, 30 * SECOND);
}

static void paging_outlasts_the_traders(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *traders[] = {cluster.trader, sim_add(sim, NODE_TRADER), sim_add(sim, NODE_TRADER)};
    struct node *last = traders[sim->seed % 3];

    cluster_start_servers(sim);
    for (unsigned i = 0; i < ARRAY_LEN(traders); i++)
        if (traders[i] != last)
            chaos_crash(traders[i]);
    cluster.workload = cluster_start_client(cluster.client);
    workload_fill(cluster.workload, CONTENT_MIXED);

    chaos_crash(last);
    sim_run(sim, 120 * SECOND);
    workload_random(cluster.workload, 300, 16);
    workload_verify(cluster.workload);

    node_start(last);
    sim_run(sim, cluster.lenders[0]->lender_config.poll_ns);
    cluster_start_client(sim_add(sim, NODE_CLIENT));
    cluster_check_settles(sim);
}

/* Every lookup names the same few lenders first, and there is no room to spare. */
static void fifty_clients_at_once_all_find_room(struct sim *sim)
{
    struct node *clients[50];

    sim->network.jitter_ns = 100 * MICROSECOND;
    sim_add(sim, NODE_TRADER);
    for (int i = 0; i < 10; i++)
        sim_add(sim, NODE_LENDER)->lender_config.lend_max_bytes = 5 * (256 * KIB);
    cluster_start_servers(sim);
    for (unsigned i = 0; i < ARRAY_LEN(clients); i++) {
        clients[i] = sim_add(sim, NODE_CLIENT);
        clients[i]->client_config.size_bytes = 256 * KIB;
        node_start(clients[i]);
    }
    for (unsigned i = 0; i < ARRAY_LEN(clients); i++)
        sim_await(sim, client_phase(clients[i]->client) == CLIENT_READY, 10 * SECOND);
    sim_check_equal(sim, cluster_leased_bytes(sim), 50 * (256 * KIB));
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(an_idle_hosts_advert_is_steady_under_jitter, 30),
        SCENARIO(an_arrival_never_gets_a_client_revoked, 8),
        SCENARIO(paging_outlasts_the_traders, 12),
        SCENARIO(fifty_clients_at_once_all_find_room, 2),
    };

    return scenario_main("lending", scenarios, ARRAY_LEN(scenarios));
}
