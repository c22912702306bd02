/* A lender that was paused could hear nobody, so that time is not its clients' silence. */
#include "tests/sim/cluster.h"
#include "tests/sim/scenario.h"

#define LEASE_TIMEOUT (200 * SECOND)

static struct cluster start_filled(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster.lenders[0]->lender_config.lease_timeout_ns = LEASE_TIMEOUT;
    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_MIXED);
    return cluster;
}

static void pause_for(struct node *lender, uint64_t time_ns)
{
    node_freeze(lender);
    sim_run(lender->sim, time_ns);
    node_thaw(lender);
}

/* Like a suspended host, the lender finds no datagram waiting when it wakes. */
static void suspend_past_the_timeout(struct cluster *cluster)
{
    struct sim *sim = cluster->sim;

    sim_isolate(cluster->lenders[0], CUT_ALL);
    sim_run(sim, 100 * MILLISECOND);
    pause_for(cluster->lenders[0], rng_range(&sim->rng, LEASE_TIMEOUT, 3 * LEASE_TIMEOUT));
    sim_run(sim, rng_range(&sim->rng, SECOND, 10 * SECOND));
    sim_check_equal(sim, cluster_leased_bytes(sim), cluster->client->client_config.size_bytes);
}

static void a_pause_expires_no_lease(struct sim *sim)
{
    struct cluster cluster = start_filled(sim);

    suspend_past_the_timeout(&cluster);
    cluster_check_settles(sim);
}

/* A lender that is short of memory drops the leases of a long-silent client without asking. */
static void a_pause_makes_no_client_a_victim(struct sim *sim)
{
    struct cluster cluster = start_filled(sim);
    struct node *lender = cluster.lenders[0];
    uint64_t usual_bytes = lender->used_bytes;

    lender->used_bytes = lender->total_bytes / 100 * 95;
    suspend_past_the_timeout(&cluster);
    lender->used_bytes = usual_bytes;
    cluster_check_settles(sim);
}

/* Pauses, long or short, neither hasten the expiry nor start its count again. */
static void a_dead_clients_leases_last_for_the_time_awake(struct sim *sim)
{
    struct cluster cluster = start_filled(sim);
    uint64_t margin_ns = 4 * SECOND, pauses = 4;

    node_power_off(cluster.client);
    for (uint64_t i = 0; i < pauses; i++) {
        uint64_t longest_ns = rng_chance(&sim->rng, 50) ? 10 * SECOND : 2 * LEASE_TIMEOUT;

        pause_for(cluster.lenders[0], rng_range(&sim->rng, 2 * SECOND, longest_ns));
        sim_run(sim, (LEASE_TIMEOUT - margin_ns) / pauses);
    }
    sim_check_equal(sim, cluster_leased_bytes(sim), cluster.client->client_config.size_bytes);
    sim_await(sim, cluster_leased_bytes(sim) == 0, 2 * margin_ns);
}

static void a_pause_does_not_hide_a_restart(struct sim *sim)
{
    struct cluster cluster = start_filled(sim);

    node_kill(cluster.client);
    cluster.workload = cluster_start_client(cluster.client);
    sim_run(sim, rng_range(&sim->rng, 0, 500 * MILLISECOND));
    pause_for(cluster.lenders[0], rng_range(&sim->rng, 2 * SECOND, 10 * SECOND));
    cluster_check_settles(sim);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_pause_expires_no_lease, 6),
        SCENARIO(a_pause_makes_no_client_a_victim, 6),
        SCENARIO(a_dead_clients_leases_last_for_the_time_awake, 12),
        SCENARIO(a_pause_does_not_hide_a_restart, 6),
    };

    return scenario_main("lender_pause", scenarios, ARRAY_LEN(scenarios));
}
