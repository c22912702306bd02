/* Where a client's stretches go, how it fails to start, and what it leaves behind. */
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/scenario.h"

#include <errno.h>

static void check_spread_over(struct sim *sim, unsigned lender_count)
{
    struct cluster cluster = cluster_add(sim, lender_count);
    struct client_config *config = &cluster.client->client_config;

    sim->network.jitter_ns = 200 * MICROSECOND;
    config->size_bytes = config->stretch_bytes * 3 * lender_count;
    cluster_start(&cluster);
    for (unsigned i = 0; i < lender_count; i++)
        sim_check_equal(sim, inspect_leased_bytes(cluster.lenders[i]), 3 * config->stretch_bytes);
}

static void stretches_spread_evenly(struct sim *sim)
{
    check_spread_over(sim, (unsigned)rng_range(&sim->rng, 2, 3));
}

static unsigned lenders_in_use(const struct cluster *cluster)
{
    unsigned used = 0;

    for (unsigned i = 0; i < cluster->lender_count; i++)
        used += cluster->lenders[i]->lender && inspect_leased_bytes(cluster->lenders[i]) > 0;
    return used;
}

/* Its 32 stretches are mirrored, and elastic for every other seed. */
static struct cluster add_large_cluster(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, CLUSTER_LENDERS_MAX);
    struct client_config *config = &cluster.client->client_config;

    config->mode = MODE_REMOTE_MIRROR;
    config->size_bytes = 4 * MIB;
    config->reserve_bytes = sim->seed % 2 ? MIB : 0;
    return cluster;
}

static void two_lenders_are_used_and_a_repair_needs_no_trader(struct sim *sim)
{
    struct cluster cluster = add_large_cluster(sim);
    unsigned victim = 0;

    cluster_start(&cluster);
    sim_check_equal(sim, lenders_in_use(&cluster), 2);
    node_kill(cluster.trader);
    sim_run(sim, 30 * SECOND);
    while (inspect_leased_bytes(cluster.lenders[victim]) == 0)
        victim++;
    node_kill(cluster.lenders[victim]);
    sim_run(sim, 10 * SECOND);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_HEALTHY);
    sim_check_equal(sim, lenders_in_use(&cluster), 2);
}

/* Two copies are 8 MiB, which is three quarters of 10.7 MiB. */
static void more_lenders_are_used_for_their_room(struct sim *sim)
{
    struct cluster cluster = add_large_cluster(sim);

    for (unsigned i = 0; i < cluster.lender_count; i++)
        cluster.lenders[i]->lender_config.lend_max_bytes = 2 * MIB;
    cluster_start(&cluster);
    sim_check_equal(sim, lenders_in_use(&cluster), 6);
    workload_fill(cluster.workload, CONTENT_RANDOM);
    sim_check_equal(sim, lenders_in_use(&cluster), 6);
}

static void a_mirror_goes_beyond_two_lenders_for_another_domain(struct sim *sim)
{
    struct cluster cluster = add_large_cluster(sim);

    for (unsigned i = 1; i < cluster.lender_count; i++)
        name_copy(cluster.lenders[i]->lender_config.domain, "rack");
    cluster_start(&cluster);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_HEALTHY);
    sim_check(sim, lenders_in_use(&cluster) <= 3);
}

/* Their leases hardly lower the adverts, so the largest lenders stay the largest. */
static void clients_choose_different_lenders(struct sim *sim)
{
    enum {
        CLIENTS = 16
    };
    struct cluster cluster = cluster_add(sim, CLUSTER_LENDERS_MAX);

    for (unsigned i = 0; i < cluster.lender_count; i++)
        cluster.lenders[i]->total_bytes += i * 16 * MIB;
    cluster_start_servers(sim);
    for (unsigned i = 0; i < CLIENTS; i++) {
        struct node *client = sim_add(sim, NODE_CLIENT);

        client->client_config.stretch_bytes = 32 * KIB;
        cluster_start_client(client);
    }
    sim_check(sim, lenders_in_use(&cluster) >= 12);
}

static void stretches_pack_on_request(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 4);

    sim->network.jitter_ns = 200 * MICROSECOND;
    cluster.client->client_config.spread = false;
    cluster_start(&cluster);
    sim_check_equal(sim, lenders_in_use(&cluster), 1);
    sim_check_equal(sim, cluster_leased_bytes(sim), cluster.client->client_config.size_bytes);
}

/* It takes more lenders than one lookup returns, and every byte that they have. */
static void many_small_lenders_add_up(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 8);

    for (unsigned i = 0; i < cluster.lender_count; i++)
        cluster.lenders[i]->lender_config.lend_max_bytes = 128 * KIB;
    cluster.client->client_config.spread = rng_chance(&sim->rng, 50);
    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_RANDOM);
    workload_verify(cluster.workload);
    sim_check_equal(sim, cluster_leased_bytes(sim), MIB);
}

static void clients_that_start_together_all_find_room(struct sim *sim)
{
    struct node *clients[4];

    sim->network.jitter_ns = 200 * MICROSECOND;
    sim_add(sim, NODE_TRADER);
    for (size_t i = 0; i < ARRAY_LEN(clients); i++) {
        sim_add(sim, NODE_LENDER)->lender_config.lend_max_bytes = MIB;
        clients[i] = sim_add(sim, NODE_CLIENT);
    }
    cluster_start_servers(sim);
    for (size_t i = 0; i < ARRAY_LEN(clients); i++)
        node_start(clients[i]);
    for (size_t i = 0; i < ARRAY_LEN(clients); i++)
        sim_await(sim, client_phase(clients[i]->client) == CLIENT_READY, 10 * SECOND);
    sim_check_equal(sim, cluster_leased_bytes(sim), ARRAY_LEN(clients) * MIB);
}

static void check_gives_up(struct cluster *cluster, const char *cause)
{
    struct sim *sim = cluster->sim;
    struct node *client = cluster->client;

    node_start(client);
    sim_await(sim, client_phase(client->client) == CLIENT_GAVE_UP,
              client->client_config.start_timeout_ns + SECOND);
    sim_run(sim, 30 * SECOND);
    sim_check_equal(sim, node_logged(client, LEVEL_ERROR, ""), 1);
    sim_check_equal(sim, node_logged(client, LEVEL_ERROR, cause), 1);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
}

static void a_client_never_borrows_from_its_own_domain(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *neighbour = cluster.lenders[0];

    neighbour->total_bytes = 64 * GIB;
    name_copy(neighbour->lender_config.domain, cluster.client->client_config.domain);
    cluster_start(&cluster);
    sim_check_equal(sim, inspect_leased_bytes(neighbour), 0);

    node_stop(cluster.client);
    node_stop(cluster.lenders[1]);
    check_gives_up(&cluster, "room");
}

static void too_little_room_is_one_error_and_leaves_no_lease(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 3);

    cluster.lenders[0]->lender_config.lend_max_bytes = 512 * KIB;
    cluster.lenders[1]->lender_config.lend_max_bytes = 256 * KIB;
    cluster.lenders[2]->used_bytes = cluster.lenders[2]->total_bytes / 100 * 95;
    cluster_start_servers(sim);
    check_gives_up(&cluster, "room");
}

static void an_unreachable_trader_is_one_error(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster_start_servers(sim);
    if (sim->seed % 2)
        node_kill(cluster.trader);
    else
        node_power_off(cluster.trader);
    check_gives_up(&cluster, addr_format(&cluster.trader->addr).text);
}

static void a_starting_client_waits_for_room(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    node_start(cluster.client);
    sim_run(sim, 2 * SECOND);
    node_start(cluster.trader);
    sim_run(sim, 2 * SECOND);
    node_start(cluster.lenders[0]);
    sim_await(sim, client_phase(cluster.client->client) == CLIENT_READY, 5 * SECOND);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_ERROR, ""), 0);
}

static void a_dead_lender_that_is_still_advertised_is_passed_over(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 3);

    cluster.client->client_config.spread = rng_chance(&sim->rng, 50);
    cluster.lenders[0]->total_bytes = 64 * GIB;
    cluster_start_servers(sim);
    node_power_off(cluster.lenders[0]);
    cluster_start_client(cluster.client);
    sim_check_equal(sim, cluster_leased_bytes(sim), cluster.client->client_config.size_bytes);
}

static void a_lender_is_reached_at_whichever_address_works(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct lender_config *config = &cluster.lenders[0]->lender_config;
    struct addr nowhere = config->listen;

    nowhere.ip[3] = 200;
    addr_list_add(&config->addrs, &nowhere);
    addr_list_add(&config->addrs, &config->listen);
    memset(config->listen.ip, 0, sizeof(config->listen.ip));
    cluster_start(&cluster);
    workload_random(cluster.workload, 200, 16);
    sim_reset_connections(cluster.client, NULL);
    workload_verify(cluster.workload);
}

static void a_lender_that_udp_cannot_reach_is_named(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    sim_isolate(cluster.lenders[0], CUT_UDP);
    cluster_start_servers(sim);
    check_gives_up(&cluster, "drops UDP");
}

static void a_stopped_client_fails_its_io_and_leaves_no_lease(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 3);
    struct workload *workload;

    cluster_start(&cluster);
    workload = cluster.workload;
    workload->may_fail = true;
    workload_random(workload, 400, 64);
    sim_await(sim, workload->completed >= 100, SECOND);
    client_stop(cluster.client->client, sim->now);
    node_wake(cluster.client);
    workload_finish(workload);
    workload_read(workload, 0);
    sim_run(sim, SECOND);
    sim_check(sim, workload->pages[0].error == -ESHUTDOWN);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
    sim_check_equal(sim, cluster_stored_bytes(sim), 0);
}

static void a_client_stopped_while_starting_leaves_no_lease(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 3);

    sim->network.jitter_ns = 50 * MICROSECOND;
    cluster_start_servers(sim);
    node_start(cluster.client);
    for (unsigned steps = rng_below(&sim->rng, 150); steps > 0; steps--)
        sim_step(sim, NEVER);
    node_stop(cluster.client);
    sim_run(sim, SECOND);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(stretches_spread_evenly, 10),
        SCENARIO(two_lenders_are_used_and_a_repair_needs_no_trader, 2),
        SCENARIO(more_lenders_are_used_for_their_room, 2),
        SCENARIO(a_mirror_goes_beyond_two_lenders_for_another_domain, 4),
        SCENARIO(clients_choose_different_lenders, 1),
        SCENARIO(stretches_pack_on_request, 10),
        SCENARIO(many_small_lenders_add_up, 6),
        SCENARIO(clients_that_start_together_all_find_room, 10),
        SCENARIO(a_client_never_borrows_from_its_own_domain, 2),
        SCENARIO(too_little_room_is_one_error_and_leaves_no_lease, 2),
        SCENARIO(an_unreachable_trader_is_one_error, 2),
        SCENARIO(a_starting_client_waits_for_room, 2),
        SCENARIO(a_dead_lender_that_is_still_advertised_is_passed_over, 6),
        SCENARIO(a_lender_is_reached_at_whichever_address_works, 4),
        SCENARIO(a_lender_that_udp_cannot_reach_is_named, 2),
        SCENARIO(a_stopped_client_fails_its_io_and_leaves_no_lease, 10),
        SCENARIO(a_client_stopped_while_starting_leaves_no_lease, 100),
    };

    return scenario_main("placement", scenarios, ARRAY_LEN(scenarios));
}
