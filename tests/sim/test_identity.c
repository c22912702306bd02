/* Hosts that move, trade addresses, restart and are cloned. An address is no identity. */
#include "tests/sim/chaos.h"
#include "tests/sim/inspect.h"
#include "tests/sim/mirror.h"
#include "tests/sim/scenario.h"
#include "tests/sim/truth.h"

static void make_namesakes(struct node *one, const struct node *other)
{
    name_copy(one->lender_config.name, other->lender_config.name);
    name_copy(one->lender_config.domain, other->lender_config.domain);
}

/* It is full, so no lookup for room would find it. */
static void a_lender_that_moves_is_found_again(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1 + sim->seed % 2);
    struct node *lender = cluster.lenders[0];

    lender->lender_config.lend_max_bytes = MIB;
    cluster_start_on_first(&cluster);
    node_renumber(lender, node_fresh_addr(lender));
    workload_read(cluster.workload, 0);
    sim_await(sim, cluster.workload->in_flight == 0, 12 * SECOND);
    cluster_check_settles(sim);
}

/* The lender that has moved is out of the client's reach for a while, but not of the trader's. */
static void a_reused_address_gives_up_no_page(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *lender = cluster.lenders[0], *heir = cluster.lenders[1];
    struct addr addr = lender->addr;

    name_copy(heir->lender_config.domain, lender->lender_config.domain);
    if (sim->seed % 2)
        make_namesakes(heir, lender);
    cluster_start_on_first(&cluster);
    truth_watch(cluster.client);
    sim_cut(cluster.client, lender, CUT_ALL);
    node_renumber(lender, node_fresh_addr(lender));
    node_renumber(heir, addr);
    sim_run(sim, 200 * SECOND);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_DEGRADED);
    cluster_check_settles(sim);
}

static void a_strangers_address_proves_nothing_without_a_trader(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *lender = cluster.lenders[0], *heir = cluster.lenders[1];
    struct addr addr = lender->addr;

    make_namesakes(heir, lender);
    cluster_start_on_first(&cluster);
    truth_watch(cluster.client);
    node_power_off(cluster.trader);
    node_renumber(lender, heir->addr);
    node_renumber(heir, addr);
    sim_run(sim, 200 * SECOND);
    node_start(cluster.trader);
    cluster_check_settles(sim);
}

static void a_restarted_lenders_pages_are_given_up(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    bool reboots = sim->seed % 2;

    cluster_start_on_first(&cluster);
    (reboots ? node_power_off : node_kill)(cluster.lenders[0]);
    node_start(cluster.lenders[0]);
    mirror_await_health(&cluster, HEALTH_FAILED, reboots ? 55 * SECOND : SECOND);
    sim_check(sim, node_logged(cluster.client, LEVEL_WARNING, "restarted without its pages") > 0);
}

/* The original's machine is paused, and the clone's kernel resets its connections. */
static void a_clone_at_the_same_address_spares_a_paused_client(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *clone = sim_add(sim, NODE_CLIENT);
    struct addr addr = cluster.client->addr;
    bool has_room = sim->seed % 2;

    cluster.lenders[0]->lender_config.lend_max_bytes = has_room ? 2 * MIB : MIB;
    clone->client_config.identity = cluster.client->client_config.identity;
    clone->addr = addr;
    clone->addr.port++;
    cluster_start_on_first(&cluster);
    node_freeze(cluster.client);
    if (has_room)
        sim_reset_connections(cluster.client, NULL);
    node_start(clone);
    sim_run(sim, 30 * SECOND);
    sim_check_equal(sim, client_phase(clone->client), has_room ? CLIENT_READY : CLIENT_GAVE_UP);
    sim_check(sim, has_room || node_logged(clone, LEVEL_ERROR, "still connected") == 1);
    node_stop(clone);
    node_thaw(cluster.client);
    cluster_check_settles(sim);
}

static void a_client_that_reboots_elsewhere_gets_its_room_back(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *client = cluster.client;

    cluster.lenders[0]->lender_config.lend_max_bytes = MIB;
    cluster_start_on_first(&cluster);
    node_power_off(client);
    node_renumber(client, node_fresh_addr(client));
    sim_run(sim, 5 * SECOND);
    node_start(client);
    sim_await(sim, client_phase(client->client) == CLIENT_GAVE_UP, 11 * SECOND);
    sim_check(sim, strstr(node_last_logged(client, "too little room"), "for an earlier run"));
    node_stop(client);
    client->client_config.start_timeout_ns = 110 * SECOND;
    cluster_start_client(client);
    cluster_check_settles(sim);
}

static void a_rebooted_clients_old_room_returns_to_all(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster_start_on_first(&cluster);
    node_power_off(cluster.client);
    cluster_start_client(cluster.client);
    sim_run(sim, 95 * SECOND);
    cluster_check_settles(sim);
}

static void a_lender_out_of_reach_is_named(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 1, MODE_REMOTE, WITH_DISK);
    const char *name = NULL, *trouble = NULL;

    sim_cut(cluster.client, cluster.lenders[0], sim->seed % 2 ? CUT_ALL : CUT_UDP);
    cluster_start(&cluster);
    sim_run(sim, 20 * SECOND + chaos_time(sim, 20 * SECOND));

    json_t *report = client_report(cluster.client->client, sim->now);

    json_unpack(report, "{s[{ss ss}!]}", "unreachable_lenders", "name", &name, "trouble", &trouble);

    bool named = name && strcmp(name, cluster.lenders[0]->name) == 0 &&
                 strstr(trouble, sim->seed % 2 ? "timed out" : "firewall");

    json_decref(report);
    sim_check(sim, named);
    cluster_check_settles(sim);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_lender_that_moves_is_found_again, 4),
        SCENARIO(a_reused_address_gives_up_no_page, 2),
        SCENARIO(a_strangers_address_proves_nothing_without_a_trader, 2),
        SCENARIO(a_restarted_lenders_pages_are_given_up, 4),
        SCENARIO(a_clone_at_the_same_address_spares_a_paused_client, 2),
        SCENARIO(a_client_that_reboots_elsewhere_gets_its_room_back, 2),
        SCENARIO(a_rebooted_clients_old_room_returns_to_all, 2),
        SCENARIO(a_lender_out_of_reach_is_named, 4),
    };

    return scenario_main("identity", scenarios, ARRAY_LEN(scenarios));
}
