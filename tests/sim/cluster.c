#include "tests/sim/cluster.h"

#include "tests/sim/inspect.h"
#include "tests/sim/room.h"
#include "tests/sim/truth.h"

struct cluster cluster_add(struct sim *sim, unsigned lender_count)
{
    struct cluster cluster = {.sim = sim, .lender_count = lender_count};

    sim_check(sim, lender_count <= CLUSTER_LENDERS_MAX);
    cluster.trader = sim_add(sim, NODE_TRADER);
    for (unsigned i = 0; i < lender_count; i++)
        cluster.lenders[i] = sim_add(sim, NODE_LENDER);
    cluster.client = sim_add(sim, NODE_CLIENT);
    return cluster;
}

void cluster_start_servers(struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->kind != NODE_CLIENT)
            node_start(sim->nodes[i]);
    sim_run(sim, 100 * MILLISECOND);
}

struct workload *cluster_start_client(struct node *client)
{
    node_start(client);
    sim_await(client->sim, client_phase(client->client) != CLIENT_STARTING,
              client->client_config.start_timeout_ns + SECOND);
    return workload_new(client);
}

void cluster_start(struct cluster *cluster)
{
    cluster_start_servers(cluster->sim);
    cluster->workload = cluster_start_client(cluster->client);
}

void cluster_start_on_first(struct cluster *cluster)
{
    node_start(cluster->trader);
    node_start(cluster->lenders[0]);
    sim_run(cluster->sim, 100 * MILLISECOND);
    cluster->workload = cluster_start_client(cluster->client);
    workload_fill(cluster->workload, CONTENT_MIXED);
    for (unsigned i = 1; i < cluster->lender_count; i++)
        node_start(cluster->lenders[i]);
    sim_run(cluster->sim, 100 * MILLISECOND);
}

void cluster_warm_up(struct cluster *cluster)
{
    for (int round = 0; round < 5; round++) {
        workload_random(cluster->workload, 30, 8);
        workload_finish(cluster->workload);
        sim_run(cluster->sim, SECOND);
    }
    cluster->sim->traffic = (struct traffic){0};
}

static uint64_t sum_lenders(const struct sim *sim, uint64_t (*figure)(const struct node *))
{
    uint64_t sum = 0;

    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->lender)
            sum += figure(sim->nodes[i]);
    return sum;
}

uint64_t cluster_leased_bytes(const struct sim *sim)
{
    return sum_lenders(sim, inspect_leased_bytes);
}

uint64_t cluster_stored_bytes(const struct sim *sim)
{
    return sum_lenders(sim, inspect_stored_bytes);
}

static void check_holdings(struct sim *sim)
{
    uint64_t size_bytes = 0, used_pages = 0;

    for (unsigned i = 0; i < sim->node_count; i++) {
        const struct node *node = sim->nodes[i];

        if (!node->client)
            continue;
        workload_verify(node->workload);
        sim_check_equal(sim, client_health(node->client), HEALTH_HEALTHY);
        truth_check_swept(node);
        if (node->client_config.reserve_bytes)
            room_check_bound(node);
        size_bytes += node->client_config.reserve_bytes
                          ? room_leased_bytes(node)
                          : inspect_lenders_wanted(node) * node->client_config.size_bytes;
        used_pages += (uint64_t)inspect_lenders_wanted(node) * workload_used_pages(node->workload);
    }
    sim_check_equal(sim, cluster_leased_bytes(sim), size_bytes);
    sim_check_equal(sim, sum_lenders(sim, inspect_stored_pages), used_pages);
}

static bool has_elastic_client(const struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->client && sim->nodes[i]->client_config.reserve_bytes)
            return true;
    return false;
}

void cluster_check_settles(struct sim *sim)
{
    sim_calm(sim);
    sim_run(sim, 30 * SECOND);
    if (has_elastic_client(sim)) {
        sim_run(sim, 15 * SECOND);
        room_check_still(sim, 15 * SECOND);
    }
    check_holdings(sim);
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->client)
            node_stop(sim->nodes[i]);
    sim_run(sim, SECOND);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
    sim_check_equal(sim, cluster_stored_bytes(sim), 0);
}
