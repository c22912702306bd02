/* Races on the control path: late messages, reconnections, and rival clients. */
#include "tests/sim/cluster.h"
#include "tests/sim/scenario.h"

static void of_two_rivals_for_the_same_room_one_starts(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *rival = sim_add(sim, NODE_CLIENT);

    for (int i = 0; i < 2; i++)
        cluster.lenders[i]->lender_config.lend_max_bytes = rival->client_config.size_bytes / 2;
    sim->network.jitter_ns = 200 * MICROSECOND;
    cluster_start_servers(sim);
    node_start(cluster.client);
    node_start(rival);
    sim_await(sim,
              client_phase(cluster.client->client) == CLIENT_READY ||
                  client_phase(rival->client) == CLIENT_READY,
              rival->client_config.start_timeout_ns - MILLISECOND);
}

static void calls_for_a_dead_lender_do_not_disturb_the_next_at_its_address(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *stranger = cluster.lenders[0];

    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_TEXT);
    cluster.workload->may_fail = true;
    node_kill(stranger);
    node_kill(cluster.lenders[1]);
    stranger->lender_config.name[0] = stranger->lender_config.domain[0] = 'X';
    node_start(stranger);
    node_start(cluster.lenders[1]);
    sim_run(sim, 60 * SECOND);
    sim_check(sim, cluster_leased_bytes(sim) > 0);
    sim_check_equal(sim, node_logged(stranger, LEVEL_INFO, "disconnected"), 0);
}

static void cut_udp_at_first_lease(struct node *to, const struct message *message)
{
    if (message->type == MSG_LEASE && !to->sim->hooks.user) {
        to->sim->hooks.user = to;
        sim_isolate(to, CUT_UDP);
    }
}

static uint64_t delay_grants_and_syncs(struct sim *sim, const struct message *message)
{
    bool late = sim->hooks.user && (message->type == MSG_GRANTED || message->type == MSG_SYNC);

    return late ? 3500 * MILLISECOND : 0;
}

static void a_late_grant_is_not_taken_for_a_later_request(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct client_config *config = &cluster.client->client_config;

    config->dead_after_ns = 2 * SECOND;
    config->start_timeout_ns = 30 * SECOND;
    config->size_bytes = config->stretch_bytes;
    cluster_start_servers(sim);
    sim->hooks = (struct hooks){.message = cut_udp_at_first_lease, .delay = delay_grants_and_syncs};
    node_start(cluster.client);
    sim_await(sim, sim->hooks.user, 5 * SECOND);
    sim_run(sim, 3 * SECOND);
    sim_calm(sim);
    sim->hooks = (struct hooks){0};
    sim_await(sim, client_phase(cluster.client->client) == CLIENT_READY, 20 * SECOND);
    cluster.workload = workload_new(cluster.client);
    workload_fill(cluster.workload, CONTENT_TEXT);
    sim_run(sim, 5 * SECOND);
    workload_verify(cluster.workload);
}

static uint64_t delay_welcome(struct sim *sim, const struct message *message)
{
    if (message->type != MSG_WELCOME)
        return 0;
    sim->hooks.user = sim;
    return 2 * SECOND;
}

static void paging_goes_on_while_a_welcome_is_late(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_TEXT);
    sim->hooks.delay = delay_welcome;
    sim_reset_connections(cluster.client, cluster.lenders[0]);
    sim_await(sim, sim->hooks.user, 5 * SECOND);
    workload_read(cluster.workload, 0);
    sim_await(sim, cluster.workload->in_flight == 0, 100 * MILLISECOND);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(of_two_rivals_for_the_same_room_one_starts, 100),
        SCENARIO(calls_for_a_dead_lender_do_not_disturb_the_next_at_its_address, 2),
        SCENARIO(a_late_grant_is_not_taken_for_a_later_request, 5),
        SCENARIO(paging_goes_on_while_a_welcome_is_late, 5),
    };

    return scenario_main("control", scenarios, ARRAY_LEN(scenarios));
}
