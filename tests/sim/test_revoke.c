/* The ways in which a lender gets its memory back, and what happens when it cannot. */
#include "tests/sim/chaos.h"
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"

#include <errno.h>

static void an_only_copy_stays_until_there_is_room(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct recall order;

    cluster_start_on_first(&cluster);
    order = recall_give(cluster.lenders[0], EVERYTHING);
    sim_run(sim, 300 * SECOND);
    sim_check_equal(sim, recall_progress(order).left_bytes, MIB);
    sim_check(sim, strstr(recall_progress(order).obstacle, cluster.client->name));
    sim_check(sim, node_logged(cluster.lenders[0], LEVEL_WARNING, cluster.client->name) > 0);
    sim_check(sim, node_logged(cluster.client, LEVEL_WARNING, cluster.lenders[0]->name) > 0);
    workload_random(cluster.workload, 200, 8);
    workload_verify(cluster.workload);

    node_start(sim_add(sim, NODE_LENDER));
    recall_complete(order, 30 * SECOND);
    cluster_check_settles(sim);
}

static void forced_out_pages_read_as_errors(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *lender = cluster.lenders[0];
    struct recall order;

    cluster_start_on_first(&cluster);
    cluster.client->may_lose_leases = true;
    if (sim->seed % 4 == 0)
        sim_isolate(cluster.client, CUT_ALL);
    order = recall_give(lender, (struct revoke_order){.force = sim->seed % 2});
    if (sim->seed % 2 == 0) {
        sim_run(sim, 5 * SECOND);
        lender_revoke_drop(lender->lender, order.handle, sim->now);
        node_wake(lender);
    }
    sim_await(sim, recall_done(order), 10 * SECOND);
    sim_check_equal(sim, recall_progress(order).dropped_bytes, MIB);
    sim_check_equal(sim, inspect_stored_bytes(lender), 0);
    recall_end(order);
    sim_calm(sim);

    cluster.workload->may_fail = true;
    workload_verify(cluster.workload);
    sim_check_equal(sim, cluster.workload->errors, cluster.workload->page_count);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_FAILED);

    sim_check(sim, recall_resume(lender) == 0);
    cluster.workload->may_fail = false;
    workload_fill(cluster.workload, CONTENT_TEXT);
    cluster_check_settles(sim);
}

static void force_drops_nothing_that_can_move(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster_start_on_first(&cluster);
    workload_random(cluster.workload, 200, 8);
    recall_complete(recall_give(cluster.lenders[0], (struct revoke_order){.force = true}), SECOND);
    cluster_check_settles(sim);
}

static void lending_stops_until_it_is_resumed(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *lender = cluster.lenders[0];
    struct recall order;

    cluster_start_on_first(&cluster);
    order = recall_give(lender, EVERYTHING);
    sim_check(sim, recall_resume(lender) == -EBUSY);
    recall_complete(order, SECOND);
    sim_run(sim, 60 * SECOND);
    sim_check_equal(sim, inspect_advertised_bytes(lender), 0);
    cluster_start_client(sim_add(sim, NODE_CLIENT));
    sim_check_equal(sim, inspect_leased_bytes(lender), 0);

    sim_check(sim, recall_resume(lender) == 0);
    recall_complete(recall_give(cluster.lenders[1], EVERYTHING), 5 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(lender), 2 * MIB);
    cluster_check_settles(sim);
}

static void an_amount_takes_no_more_leases_than_it_needs(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *lender = cluster.lenders[0];
    uint64_t stretch_bytes = cluster.client->client_config.stretch_bytes;
    uint64_t amount_bytes = rng_range(&sim->rng, 1, MIB);

    cluster_start_on_first(&cluster);
    recall_complete(recall_give(lender, (struct revoke_order){.amount_bytes = amount_bytes}),
                    SECOND);
    sim_run(sim, 30 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(lender),
                    (MIB - amount_bytes) / stretch_bytes * stretch_bytes);
    sim_check(sim, inspect_advertised_bytes(lender) > 0);
    cluster_check_settles(sim);
}

static void an_order_for_one_client_spares_the_others(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *lender = cluster.lenders[0], *other = sim_add(sim, NODE_CLIENT);
    struct revoke_order unknown = {.client = "nobody"};

    other->client_config.size_bytes = 2 * MIB;
    cluster_start_on_first(&cluster);
    workload_fill(cluster_start_client(other), CONTENT_TEXT);
    node_start(sim_add(sim, NODE_LENDER));
    sim_check(sim, lender_revoke(lender->lender, &unknown, sim->now) == -ENOENT);
    recall_complete(recall_give(lender, (struct revoke_order){.client = cluster.client->name}),
                    5 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(lender), 2 * MIB);
    cluster_check_settles(sim);
}

static void a_drained_lender_exits_without_loss(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *lender = cluster.lenders[0];

    cluster_start_on_first(&cluster);
    workload_random(cluster.workload, 500, 8);
    lender_drain(lender->lender, sim->now);
    node_wake(lender);
    sim_check(sim, !lender_drained(lender->lender) && recall_resume(lender) == -ESHUTDOWN);
    sim_await(sim, lender_drained(lender->lender), SECOND);
    node_stop(lender);
    cluster_check_settles(sim);
}

static void note_notice(struct node *to, const struct message *message)
{
    int *notices = to->sim->hooks.user;

    *notices += (message->type == MSG_REVOKE) - (message->type == MSG_REPRIEVE);
}

static void a_growing_host_revokes_within_a_second(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *lender = cluster.lenders[0];
    int notices = 0;

    cluster_start_on_first(&cluster);
    sim->hooks = (struct hooks){.message = note_notice, .user = &notices};
    lender->used_bytes = lender->total_bytes / 100 * 89;
    sim_run(sim, rng_range(&sim->rng, 0, 20 * SECOND));
    sim_check(sim, notices == 0);
    lender->used_bytes = lender->total_bytes / 100 * 91;
    sim_await(sim, notices > 0, SECOND);
    sim_check_equal(sim, inspect_advertised_bytes(lender), 0);
    sim_await(sim, inspect_stored_bytes(lender) == 0, SECOND);
    cluster_check_settles(sim);
}

static void notices_are_withdrawn_when_the_pressure_ends(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *lender = cluster.lenders[0];
    int notices = 0;

    cluster_start_on_first(&cluster);
    sim->hooks = (struct hooks){.message = note_notice, .user = &notices};
    lender->used_bytes = lender->total_bytes;
    sim_run(sim, 5 * SECOND);
    sim_check(sim, notices > 0);
    lender->used_bytes = 0;
    sim_await(sim, notices == 0, 15 * SECOND);
    node_start(sim_add(sim, NODE_LENDER));
    sim_run(sim, 60 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(lender), MIB);
    cluster_check_settles(sim);
}

static void pressure_drops_a_dead_client_only_after_long_silence(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *lender = cluster.lenders[0];

    cluster_start_on_first(&cluster);
    chaos_crash(cluster.client);
    lender->used_bytes = lender->total_bytes;
    sim_run(sim, 115 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(lender), MIB);
    sim_await(sim, inspect_stored_bytes(lender) == 0, 10 * SECOND);
}

static void only_a_silent_clients_leases_expire(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *lender = cluster.lenders[0];

    lender->lender_config.lease_timeout_ns = 200 * SECOND;
    cluster_start_on_first(&cluster);
    workload_fill(cluster_start_client(sim_add(sim, NODE_CLIENT)), CONTENT_TEXT);
    chaos_crash(cluster.client);
    sim_run(sim, 195 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(lender), 2 * MIB);
    sim_run(sim, 10 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(lender), MIB);
    sim_run(sim, 400 * SECOND);
    cluster_check_settles(sim);
}

/* The lender has room for one incarnation only, and advertises none until it drops the first. */
static void a_restarted_client_takes_back_its_room(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster.lenders[0]->lender_config.lend_max_bytes = MIB;
    cluster_start_on_first(&cluster);
    chaos_crash(cluster.client);
    sim_run(sim, chaos_time(sim, 60 * SECOND));
    cluster_start_client(cluster.client);
    cluster_check_settles(sim);
}

/* As when a virtual machine is cloned. */
static void a_twin_never_evicts_a_live_client(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *twin = sim_add(sim, NODE_CLIENT);
    bool has_room = sim->seed % 2;

    cluster.lenders[0]->lender_config.lend_max_bytes = has_room ? 2 * MIB : MIB;
    twin->client_config.identity = cluster.client->client_config.identity;
    cluster_start_on_first(&cluster);
    sim_run(sim, chaos_time(sim, 60 * SECOND));
    if (has_room) {
        workload_fill(cluster_start_client(twin), CONTENT_TEXT);
    } else {
        node_start(twin);
        sim_await(sim, client_phase(twin->client) == CLIENT_GAVE_UP, 15 * SECOND);
        node_stop(twin);
    }
    cluster_check_settles(sim);
}

static void writes_go_round_a_silent_lender(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    uint64_t start;

    cluster_start_on_first(&cluster);
    sim_isolate(cluster.lenders[0], sim->seed % 2 ? CUT_UDP : CUT_ALL);
    start = sim->now;
    for (uint32_t page = 0; page < cluster.workload->page_count; page += 3)
        workload_write(cluster.workload, page, (enum content)rng_below(&sim->rng, CONTENT_KINDS));
    workload_finish(cluster.workload);
    sim_check(sim, sim->now < start + 10 * SECOND);
    workload_read(cluster.workload, 0);
    workload_finish(cluster.workload);
    workload_read(cluster.workload, 1);
    sim_run(sim, chaos_time(sim, 60 * SECOND));
    sim_check(sim, cluster.workload->pages[1].busy);
    cluster_check_settles(sim);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(an_only_copy_stays_until_there_is_room, 2),
        SCENARIO(forced_out_pages_read_as_errors, 4),
        SCENARIO(force_drops_nothing_that_can_move, 4),
        SCENARIO(lending_stops_until_it_is_resumed, 2),
        SCENARIO(an_amount_takes_no_more_leases_than_it_needs, 8),
        SCENARIO(an_order_for_one_client_spares_the_others, 2),
        SCENARIO(a_drained_lender_exits_without_loss, 4),
        SCENARIO(a_growing_host_revokes_within_a_second, 10),
        SCENARIO(notices_are_withdrawn_when_the_pressure_ends, 2),
        SCENARIO(pressure_drops_a_dead_client_only_after_long_silence, 4),
        SCENARIO(only_a_silent_clients_leases_expire, 4),
        SCENARIO(a_restarted_client_takes_back_its_room, 10),
        SCENARIO(a_twin_never_evicts_a_live_client, 6),
        SCENARIO(writes_go_round_a_silent_lender, 10),
    };

    return scenario_main("revocation", scenarios, ARRAY_LEN(scenarios));
}
