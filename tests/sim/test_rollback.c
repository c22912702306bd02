/* A client's machine is rolled back to a snapshot, or cloned while it runs. */
#include "tests/sim/chaos.h"
#include "tests/sim/inspect.h"
#include "tests/sim/mirror.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"
#include "tests/sim/snapshot.h"
#include "tests/sim/truth.h"

#define SAID "rolled back to a snapshot, or cloned"

static struct cluster start_in_any_mode(struct sim *sim)
{
    struct cluster cluster =
        sim->seed % 3 ? mirror_add_either(sim, 2) : mirror_add(sim, 1, MODE_REMOTE, DISKLESS);

    mirror_start(&cluster);
    return cluster;
}

static void roll_back(struct cluster *cluster, const struct snapshot *snapshot)
{
    node_power_off(cluster->client);
    cluster->workload = snapshot_restore(snapshot, cluster->client);
}

static void write_and_read(struct workload *workload, uint32_t page)
{
    workload_write(workload, page, CONTENT_RANDOM);
    sim_await(workload->node->sim, workload->in_flight == 0, 12 * SECOND);
    workload_read(workload, page);
    sim_await(workload->node->sim, workload->in_flight == 0, SECOND);
}

/* With a disk, a write may be done before the client has reached its lender again. */
static void await_rollbacks(const struct cluster *cluster, unsigned count)
{
    sim_await(cluster->sim,
              node_logged(cluster->client, LEVEL_ERROR, "has heard from another run") == count,
              10 * SECOND);
}

/* It must know every loss without a read from above, and heal once those pages are written. */
static void check_recovers(struct cluster *cluster)
{
    struct sim *sim = cluster->sim;

    sim_await(sim, snapshot_is_digested(cluster->client), 15 * SECOND);
    truth_watch(cluster->client);
    workload_verify(cluster->workload);
    for (uint32_t page = 0; page < cluster->workload->page_count; page++)
        if (cluster->workload->pages[page].error)
            write_and_read(cluster->workload, page);
    cluster_check_settles(sim);
}

static void a_rolled_back_client_reads_its_last_write(struct sim *sim)
{
    struct cluster cluster = start_in_any_mode(sim);
    const struct snapshot *snapshot = snapshot_take(cluster.client);

    for (unsigned run = 0; run < 3; run++) {
        write_and_read(cluster.workload, 5);
        await_rollbacks(&cluster, run);
        workload_random(cluster.workload, rng_below(&sim->rng, 3000) >> rng_below(&sim->rng, 12),
                        16);
        workload_finish(cluster.workload);
        sim_run(sim, chaos_time(sim, 20 * SECOND));
        roll_back(&cluster, snapshot);
        sim_run(sim, chaos_time(sim, 10 * SECOND));
    }
    write_and_read(cluster.workload, 5);
    check_recovers(&cluster);
}

/* Both runs write at the same instant, so slot, serial, page and version are all the same. */
static void a_write_just_like_the_other_runs_is_not_taken_for_it(struct sim *sim)
{
    struct cluster cluster = start_in_any_mode(sim);
    const struct snapshot *snapshot = snapshot_take(cluster.client);

    workload_write(cluster.workload, 5, CONTENT_RANDOM);
    workload_finish(cluster.workload);
    roll_back(&cluster, snapshot);
    write_and_read(cluster.workload, 5);
    await_rollbacks(&cluster, 1);
    check_recovers(&cluster);
}

/* It has the same slot and serial as the write, but it answers a discard. */
static void a_reply_on_its_way_to_the_other_run_acknowledges_nothing(struct sim *sim)
{
    struct cluster cluster = start_in_any_mode(sim);
    const struct snapshot *snapshot = snapshot_take(cluster.client);

    workload_discard(cluster.workload, 6);
    sim_run(sim, sim->network.latency_ns);
    roll_back(&cluster, snapshot);
    write_and_read(cluster.workload, 5);
    await_rollbacks(&cluster, 1);
    check_recovers(&cluster);
}

static void each_run_seals_under_a_key_of_its_own(struct sim *sim)
{
    struct cluster cluster = start_in_any_mode(sim);
    const struct snapshot *snapshot = snapshot_take(cluster.client);
    uint64_t prints[3];

    for (unsigned run = 0; run < 3; run++) {
        write_and_read(cluster.workload, 5);
        await_rollbacks(&cluster, run);
        write_and_read(cluster.workload, 5);
        prints[run] = inspect_key_print(cluster.client);
        roll_back(&cluster, snapshot);
    }
    sim_check(sim, prints[0] != prints[1] && prints[1] != prints[2] && prints[0] != prints[2]);
}

/* The lender that was away has the right pages, and the other must give up its later versions. */
static void a_copy_that_the_other_run_missed_repairs_the_rest(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE_MIRROR, DISKLESS);

    mirror_start(&cluster);

    const struct snapshot *snapshot = snapshot_take(cluster.client);

    sim_isolate(cluster.lenders[0], CUT_ALL);
    workload_random(cluster.workload, 500, 16);
    workload_finish(cluster.workload);
    roll_back(&cluster, snapshot);
    sim_calm(sim);
    sim_await(sim, snapshot_is_digested(cluster.client), 15 * SECOND);
    truth_watch(cluster.client);
    cluster_check_settles(sim);
    sim_check_equal(sim, cluster.workload->errors, 0);
}

/* Each old lender has a later version of one page, which would shut out the right one. */
static void a_move_takes_the_right_version_from_each_lender(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 4, MODE_REMOTE_MIRROR, DISKLESS);

    node_start(cluster.trader);
    node_start(cluster.lenders[0]);
    node_start(cluster.lenders[1]);
    sim_run(sim, SECOND);
    workload_fill(cluster.workload = cluster_start_client(cluster.client), CONTENT_MIXED);

    const struct snapshot *snapshot = snapshot_take(cluster.client);

    sim_cut(cluster.client, cluster.lenders[0], CUT_UDP);
    workload_write(cluster.workload, 0, CONTENT_RANDOM);
    sim_run(sim, MILLISECOND);
    roll_back(&cluster, snapshot);
    sim_calm(sim);
    sim_cut(cluster.client, cluster.lenders[1], CUT_UDP);
    workload_write(cluster.workload, 1, CONTENT_RANDOM);
    sim_run(sim, MILLISECOND);
    roll_back(&cluster, snapshot);
    sim_calm(sim);
    node_start(cluster.lenders[2]);
    node_start(cluster.lenders[3]);
    recall_give(cluster.lenders[0], (struct revoke_order){0});
    recall_give(cluster.lenders[1], (struct revoke_order){0});
    write_and_read(cluster.workload, 200);
    check_recovers(&cluster);
    sim_check_equal(sim, cluster.workload->errors, 0);
}

static void a_rollback_after_an_orderly_stop_is_noticed(struct sim *sim)
{
    struct cluster cluster = start_in_any_mode(sim);
    const struct snapshot *snapshot = snapshot_take(cluster.client);

    write_and_read(cluster.workload, 5);
    node_stop(cluster.client);
    sim_run(sim, chaos_time(sim, 600 * SECOND));
    cluster.workload = snapshot_restore(snapshot, cluster.client);
    write_and_read(cluster.workload, 5);
    await_rollbacks(&cluster, 1);
}

static void the_key_changes_even_if_no_lender_remembers(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster_start_on_first(&cluster);

    const struct snapshot *snapshot = snapshot_take(cluster.client);
    uint64_t print = inspect_key_print(cluster.client);

    node_stop(cluster.lenders[0]);
    if (sim->seed % 2)
        node_start(cluster.lenders[0]);
    roll_back(&cluster, snapshot);
    write_and_read(cluster.workload, 5);
    sim_check(sim, inspect_key_print(cluster.client) != print);
}

static void a_read_from_a_lender_that_has_left_since_the_snapshot_ends(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_TEXT);

    const struct snapshot *snapshot = snapshot_take(cluster.client);

    recall_complete(recall_give(cluster.lenders[0], (struct revoke_order){0}), 10 * SECOND);
    node_stop(cluster.lenders[0]);
    workload_fill(cluster.workload, CONTENT_TEXT);
    roll_back(&cluster, snapshot);
    for (uint32_t page = 0; page < cluster.workload->page_count; page++)
        workload_read(cluster.workload, page);
    sim_await(sim, cluster.workload->in_flight == 0, 61 * SECOND);
}

static void a_clone_takes_nothing_from_a_running_client(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, (enum client_mode)(sim->seed % 2), DISKLESS);
    struct node *clone = sim_add(sim, NODE_CLIENT);

    mirror_start(&cluster);

    const struct snapshot *snapshot = snapshot_take(cluster.client);

    workload_fill(cluster.workload, CONTENT_RANDOM);
    clone->client_config = cluster.client->client_config;

    struct workload *workload = snapshot_restore(snapshot, clone);

    workload_write(workload, 5, CONTENT_RANDOM);
    sim_await(sim, workload->in_flight == 0, 20 * SECOND);
    sim_check(sim, node_logged(clone, LEVEL_ERROR, SAID) > 0);
    sim_check(sim, inspect_key_print(clone) != inspect_key_print(cluster.client));
    sim_run(sim, 10 * SECOND);
    workload_verify(workload);
    sim_check_equal(sim, workload->errors, workload->page_count - 1);
    workload_fill(workload, CONTENT_MIXED);
    cluster_check_settles(sim);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_WARNING, ""), 0);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_rolled_back_client_reads_its_last_write, 18),
        SCENARIO(a_write_just_like_the_other_runs_is_not_taken_for_it, 6),
        SCENARIO(a_reply_on_its_way_to_the_other_run_acknowledges_nothing, 6),
        SCENARIO(each_run_seals_under_a_key_of_its_own, 3),
        SCENARIO(a_copy_that_the_other_run_missed_repairs_the_rest, 4),
        SCENARIO(a_move_takes_the_right_version_from_each_lender, 4),
        SCENARIO(a_rollback_after_an_orderly_stop_is_noticed, 3),
        SCENARIO(the_key_changes_even_if_no_lender_remembers, 4),
        SCENARIO(a_read_from_a_lender_that_has_left_since_the_snapshot_ends, 2),
        SCENARIO(a_clone_takes_nothing_from_a_running_client, 4),
    };

    return scenario_main("rollback", scenarios, ARRAY_LEN(scenarios));
}
