/* Operators' orders in awkward clusters: dead clients, lenders cut apart, and second tries. */
#include "rpsrvd/core/lending/lending.h"
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"

static void add_dead_client(struct sim *sim, uint64_t size_bytes, uint64_t dead_for_ns)
{
    struct node *dead = sim_add(sim, NODE_CLIENT);

    dead->client_config.size_bytes = size_bytes;
    cluster_start_client(dead);
    node_power_off(dead);
    sim_run(sim, dead_for_ns);
}

static void pages_are_relayed_between_lenders_that_are_cut_apart(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster_start_on_first(&cluster);
    sim_cut(cluster.lenders[0], cluster.lenders[1], sim->seed % 2 ? CUT_ALL : CUT_UDP);
    struct recall order = recall_give(cluster.lenders[0], EVERYTHING);

    workload_random(cluster.workload, 300, 4);
    recall_complete(order, 60 * SECOND);
    workload_finish(cluster.workload);
    workload_verify(cluster.workload);
}

static void force_takes_from_the_dead_first(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster_start_on_first(&cluster);
    add_dead_client(sim, MIB / 2, 200 * SECOND);
    struct recall order =
        recall_give(cluster.lenders[0], (struct revoke_order){.amount_bytes = 1, .force = true});

    sim_await(sim, recall_done(order), 5 * SECOND);
    workload_verify(cluster.workload);
}

static void an_amount_comes_from_a_client_that_can_move(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster_start_on_first(&cluster);
    add_dead_client(sim, 2 * cluster.client->client_config.size_bytes, 10 * SECOND);
    node_start(sim_add(sim, NODE_LENDER));
    sim_run(sim, SECOND);
    recall_complete(recall_give(cluster.lenders[0], (struct revoke_order){.amount_bytes = 1}),
                    5 * SECOND);
}

static void force_spares_what_was_stuck_and_has_found_room(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *late = sim_add(sim, NODE_LENDER);

    cluster.client->client_config.size_bytes = 16 * cluster.client->client_config.stretch_bytes;
    node_start(cluster.trader);
    node_start(cluster.lenders[0]);
    cluster.workload = cluster_start_client(cluster.client);
    workload_fill(cluster.workload, CONTENT_MIXED);
    struct recall first = recall_give(cluster.lenders[0], EVERYTHING);

    sim_run(sim, 5 * SECOND);
    recall_end(first);
    node_start(late);
    sim_await(sim, inspect_stored_pages(late) > 0, 10 * SECOND);
    recall_complete(recall_give(cluster.lenders[0], (struct revoke_order){.force = true}),
                    5 * SECOND);
    workload_verify(cluster.workload);
}

static void a_revoked_client_stays_barred_after_it_hangs_up(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster_start_on_first(&cluster);
    recall_complete(
        recall_give(cluster.lenders[0], (struct revoke_order){.client = cluster.client->name}),
        SECOND);
    sim_run(sim, 8 * SECOND);
    struct recall order = recall_give(cluster.lenders[1], EVERYTHING);

    sim_run(sim, 30 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(cluster.lenders[0]), 0);
    recall_complete(order, 30 * SECOND);
}

static void a_guarantee_ends_with_a_dead_clients_leases(struct sim *sim)
{
    const struct qos most = {6 * MILLISECOND, 10 * MILLISECOND, false};
    struct cluster cluster = cluster_add(sim, 1);
    struct node *next = sim_add(sim, NODE_CLIENT);

    cluster.client->client_config.qos = next->client_config.qos = most;
    cluster_start(&cluster);
    node_kill(cluster.client);
    struct recall order = recall_give(cluster.lenders[0], (struct revoke_order){.force = true});

    sim_await(sim, recall_done(order), 5 * SECOND);
    recall_end(order);
    sim_check_equal(sim, (uint64_t)recall_resume(cluster.lenders[0]), 0);
    workload_fill(cluster_start_client(next), CONTENT_TEXT);
}

static void a_twin_at_the_same_address_does_not_evict_a_reconnecting_client(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *twin = sim_add(sim, NODE_CLIENT);

    cluster_start_on_first(&cluster);
    twin->client_config.identity = cluster.client->client_config.identity;
    memcpy(twin->addr.ip, cluster.client->addr.ip, sizeof(twin->addr.ip));
    twin->addr.port = (uint16_t)(cluster.client->addr.port + 7);
    node_start(twin);
    sim_reset_connections(cluster.client, cluster.lenders[0]);
    sim_run(sim, 5 * SECOND);
    workload_verify(cluster.workload);
}

static void a_lender_with_no_memory_for_a_fence_still_discards(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *lender = cluster.lenders[0];
    struct record discard = {.flags = RECORD_FENCE, .version = UINT64_MAX};

    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_TEXT);
    inspect_starve(lender);

    struct lease *lease = lease_next(lender_lending(lender->lender), NULL);

    sim_check_equal(sim, region_discard(&lease->region, &discard), RPP_NO_MEMORY);
    sim_check_equal(sim, lease->region.keyspace.pages, lease->region.pages - 1);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(pages_are_relayed_between_lenders_that_are_cut_apart, 10),
        SCENARIO(a_lender_with_no_memory_for_a_fence_still_discards, 1),
        SCENARIO(force_takes_from_the_dead_first, 2),
        SCENARIO(an_amount_comes_from_a_client_that_can_move, 2),
        SCENARIO(force_spares_what_was_stuck_and_has_found_room, 4),
        SCENARIO(a_revoked_client_stays_barred_after_it_hangs_up, 2),
        SCENARIO(a_guarantee_ends_with_a_dead_clients_leases, 2),
        SCENARIO(a_twin_at_the_same_address_does_not_evict_a_reconnecting_client, 4),
    };

    return scenario_main("orders", scenarios, ARRAY_LEN(scenarios));
}
