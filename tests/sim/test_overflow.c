/* The disk as the place for what lenders cannot hold, and what happens when it fails. */
#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/mirror.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"
#include "tests/sim/truth.h"

enum {
    PAGES = MIB / PAGE_BYTES, /* of a client with the default settings */
};

static void mode_local_needs_no_other_host(struct sim *sim)
{
    struct node *client = sim_add(sim, NODE_CLIENT);
    struct workload *workload;

    client->client_config.mode = MODE_LOCAL;
    client->client_config.size_bytes = 2 * (uint64_t)DISK_BUFFER_PAGES * PAGE_BYTES;
    drive_add(client)->faults.jitter_ns = 10 * MILLISECOND;
    workload = cluster_start_client(client);
    truth_watch(client);
    workload_fill(workload, CONTENT_MIXED);
    workload_random(workload, 500, 64);
    cluster_check_settles(sim);
}

static void what_overflows_to_the_disk_returns_when_there_is_room(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 1, MODE_REMOTE, WITH_DISK);

    cluster.lenders[0]->lender_config.lend_max_bytes = MIB / 4;
    mirror_start(&cluster);
    sim_check_equal(sim, inspect_stored_pages(cluster.lenders[0]), PAGES / 4);
    sim_check_equal(sim, inspect_disk_pages(cluster.client), PAGES - PAGES / 4);
    workload_verify(cluster.workload);

    node_start(sim_add(sim, NODE_LENDER));
    sim_await(sim, inspect_is_home(cluster.client), 60 * SECOND);
    cluster_check_settles(sim);
}

static void the_disk_stands_in_for_a_mirror_that_has_nowhere_to_go(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE_MIRROR, WITH_DISK);

    mirror_start(&cluster);
    sim_check_equal(sim, cluster.client->drive->writes, 0);
    node_power_off(cluster.lenders[0]);
    sim_await(sim, inspect_disk_pages(cluster.client) == PAGES, 10 * SECOND);
    node_power_off(cluster.lenders[1]);
    workload_verify(cluster.workload);

    node_start(cluster.lenders[0]);
    node_start(cluster.lenders[1]);
    sim_await(sim, inspect_is_home(cluster.client), 60 * SECOND);
    cluster_check_settles(sim);
    sim_check_equal(sim, cluster.workload->errors, 0);
}

static void revoked_pages_are_taken_back_when_no_lender_has_room(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 1, MODE_REMOTE, WITH_DISK);

    mirror_start(&cluster);
    workload_random(cluster.workload, 300, 8);
    recall_complete(recall_give(cluster.lenders[0], EVERYTHING), 5 * SECOND);
    workload_verify(cluster.workload);
    sim_check_equal(sim, inspect_disk_pages(cluster.client), workload_used_pages(cluster.workload));

    sim_check(sim, recall_resume(cluster.lenders[0]) == 0);
    sim_await(sim, inspect_is_home(cluster.client), 120 * SECOND);
    cluster_check_settles(sim);
}

static void a_stretch_revoked_again_soon_does_not_bounce(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE, WITH_DISK);
    struct node *first = cluster.lenders[0];

    cluster_start_on_first(&cluster);
    truth_watch(cluster.client);
    recall_complete(recall_give(first, EVERYTHING), 5 * SECOND);
    sim_check_equal(sim, cluster.client->drive->writes, 0);
    sim_check(sim, recall_resume(first) == 0);
    sim_run(sim, SECOND);

    recall_complete(recall_give(cluster.lenders[1], EVERYTHING), 5 * SECOND);
    sim_run(sim, 5 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(first), 0);
    sim_check_equal(sim, inspect_disk_pages(cluster.client), PAGES);
    sim_await(sim, inspect_is_home(cluster.client), 120 * SECOND);
    cluster_check_settles(sim);
}

static void break_drive(struct sim_drive *drive, uint64_t way)
{
    drive->faults.full = way % 3 == 0;
    drive->faults.stalled = way % 3 == 1;
    drive->faults.write_error_percent = way % 3 == 2 ? 100 : 0;
}

static void a_failing_disk_degrades_the_client_and_loses_nothing(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_LOCAL_MIRROR, WITH_DISK);

    mirror_start(&cluster);
    break_drive(cluster.client->drive, sim->seed);
    workload_random(cluster.workload, 1500, 16);
    workload_verify(cluster.workload);
    mirror_await_health(&cluster, HEALTH_DEGRADED, 3 * SECOND);
    sim_run(sim, 20 * SECOND);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_INFO, "health is now"), 1);
    sim_check(sim, strstr(node_last_logged(cluster.client, "health is now degraded"), "disk"));

    cluster.client->drive->faults = (struct drive_faults){0};
    cluster_check_settles(sim);
    sim_check_equal(sim, cluster.workload->errors, 0);
}

static void a_lender_keeps_what_a_failing_disk_cannot_take(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 1, MODE_REMOTE, DISKLESS);
    struct recall order;

    cluster.client->client_config.size_bytes = 2 * (uint64_t)DISK_BUFFER_PAGES * PAGE_BYTES;
    break_drive(drive_add(cluster.client), sim->seed);
    mirror_start(&cluster);
    order = recall_give(cluster.lenders[0], EVERYTHING);
    sim_run(sim, 20 * SECOND);
    sim_check(sim, !recall_done(order));
    workload_verify(cluster.workload);

    cluster.client->drive->faults = (struct drive_faults){0};
    recall_complete(order, 20 * SECOND);
    workload_verify(cluster.workload);
    sim_check_equal(sim, cluster.workload->errors, 0);
}

/* While the disk fails, a lender takes its place. The disk's return must not end that mirror. */
static void a_disk_that_recovers_costs_no_mirror(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE_MIRROR, WITH_DISK);
    struct node *third;

    mirror_start(&cluster);
    third = sim_add(sim, NODE_LENDER);
    node_start(third);
    sim_run(sim, SECOND);
    recall_complete(recall_give(cluster.lenders[0], EVERYTHING), 5 * SECOND);
    sim_check(sim, recall_resume(cluster.lenders[0]) == 0);
    sim_run(sim, SECOND);
    recall_complete(recall_give(third, EVERYTHING), 5 * SECOND);
    sim_check(sim, inspect_disk_pages(cluster.client) > 0);

    cluster.client->drive->faults.full = true;
    workload_random(cluster.workload, 50, 4);
    sim_run(sim, 12 * SECOND);
    cluster.client->drive->faults.full = false;
    sim_run(sim, 5 * SECOND);
    sim_check(sim, inspect_is_home(cluster.client));
    cluster_check_settles(sim);
}

static void one_bad_block_keeps_no_other_page_from_its_lenders(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE_MIRROR, WITH_DISK);
    struct sim_drive *drive = cluster.client->drive;

    mirror_start(&cluster);
    node_power_off(cluster.lenders[0]);
    sim_run(sim, 10 * SECOND);
    node_power_off(cluster.lenders[1]);
    sim_run(sim, 5 * SECOND);
    drive->blocks[DISK_HEADER_BYTES / drive->drive.block_bytes].state = BLOCK_UNREADABLE;
    truth_check(sim);

    node_start(cluster.lenders[0]);
    node_start(cluster.lenders[1]);
    sim_run(sim, 30 * SECOND);
    sim_check_equal(sim, inspect_stored_pages(cluster.lenders[0]), PAGES - 1);
    sim_check_equal(sim, inspect_stored_pages(cluster.lenders[1]), PAGES - 1);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_ERROR, "cannot read page 0"), 1);
    workload_write(cluster.workload, 0, CONTENT_TEXT);
    cluster_check_settles(sim);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(mode_local_needs_no_other_host, 2),
        SCENARIO(what_overflows_to_the_disk_returns_when_there_is_room, 2),
        SCENARIO(the_disk_stands_in_for_a_mirror_that_has_nowhere_to_go, 2),
        SCENARIO(revoked_pages_are_taken_back_when_no_lender_has_room, 4),
        SCENARIO(a_stretch_revoked_again_soon_does_not_bounce, 2),
        SCENARIO(a_failing_disk_degrades_the_client_and_loses_nothing, 3),
        SCENARIO(a_lender_keeps_what_a_failing_disk_cannot_take, 3),
        SCENARIO(a_disk_that_recovers_costs_no_mirror, 1),
        SCENARIO(one_bad_block_keeps_no_other_page_from_its_lenders, 2),
    };

    return scenario_main("the disk", scenarios, ARRAY_LEN(scenarios));
}
