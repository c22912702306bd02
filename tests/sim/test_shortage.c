/* What a client with elastic leases does when its lenders cannot grow. */
#include "rpclient/core/placement/placement.h"
#include "rpsrvd/store/store.h"
#include "tests/sim/chaos.h"
#include "tests/sim/drive.h"
#include "tests/sim/elastic.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/room.h"
#include "tests/sim/scenario.h"
#include "tests/sim/takeover.h"
#include "tests/sim/truth.h"

#include <inttypes.h>

/* Returns how many pages it has tried. */
static uint32_t write_until_refused(struct workload *workload)
{
    uint32_t count = 0;

    workload->may_lack_room = true;
    for (; workload->errors == 0; count += DEPTH) {
        sim_check(workload->node->sim, count < PAGES);
        elastic_write(workload, count, count + DEPTH, CONTENT_RANDOM);
    }
    return count;
}

static uint32_t pages_with_copies(const struct node *client, unsigned copies)
{
    uint32_t count = 0;

    for (uint32_t page = 0; page < PAGES; page++)
        count += client->workload->pages[page].acknowledged.content != CONTENT_ZERO &&
                 !client->workload->pages[page].torn && truth_copies(client, page) == copies;
    return count;
}

static void check_fills_promptly(struct cluster *cluster)
{
    struct sim *sim = cluster->sim;
    unsigned copies = config_needs(&cluster->client->client_config).copies;

    elastic_check_prompt(sim, elastic_write(cluster->workload, 0, PAGES / 2, CONTENT_RANDOM));
    sim_run(sim, SECOND);
    sim_check_equal(sim, pages_with_copies(cluster->client, copies), PAGES / 2);
    sim_check_equal(sim, node_logged(cluster->client, LEVEL_WARNING, "giving up mirrors"), 0);
    cluster_check_settles(sim);
}

static void stretches_leave_a_lender_that_cannot_grow(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, elastic_mode(sim), 3, UINT64_MAX);
    struct node *fullest = cluster.lenders[0];

    cluster_start(&cluster);
    for (unsigned i = 1; i < cluster.lender_count; i++)
        if (inspect_leased_bytes(cluster.lenders[i]) > inspect_leased_bytes(fullest))
            fullest = cluster.lenders[i];
    room_limit(fullest, rng_below(&sim->rng, 256 * KIB));
    sim_run(sim, chaos_time(sim, 20 * SECOND));
    check_fills_promptly(&cluster);
}

static void stretches_leave_for_a_lender_that_is_new(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, elastic_mode(sim), 2, 3 * MIB / 2);

    cluster_start(&cluster);
    sim_run(sim, rng_range(&sim->rng, 0, 10 * SECOND));
    elastic_add_lender(sim);
    elastic_add_lender(sim);
    check_fills_promptly(&cluster);
}

static void the_disk_comes_before_mirrors_are_given_up(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE_MIRROR, 3, 3 * MIB / 2);

    drive_add(cluster.client);
    cluster_start(&cluster);
    elastic_write(cluster.workload, 0, PAGES * 3 / 8, CONTENT_RANDOM);
    sim_run(sim, 45 * SECOND);
    room_check_still(sim, 45 * SECOND);
    sim_check(sim, inspect_disk_pages(cluster.client) > 0);
    sim_check_equal(sim, pages_with_copies(cluster.client, 1), 0);
    elastic_write(cluster.workload, PAGES * 3 / 8, PAGES, CONTENT_RANDOM);
    sim_run(sim, 45 * SECOND);
    room_check_still(sim, 45 * SECOND);
    elastic_add_lender(sim);
    elastic_add_lender(sim);
    sim_await(sim, inspect_is_home(cluster.client), 60 * SECOND);
    cluster_check_settles(sim);
}

static void mirrors_go_as_needed_and_come_back(struct sim *sim)
{
    const uint32_t pages = PAGES * 7 / 16;
    const uint64_t room_pages = 6 * MIB / store_charge(PAGE_UNITS);
    struct cluster cluster = elastic_add(sim, MODE_REMOTE_MIRROR, 3, 2 * MIB);

    cluster_start(&cluster);
    elastic_write(cluster.workload, 0, pages, CONTENT_RANDOM);
    sim_run(sim, 45 * SECOND);
    room_check_still(sim, 45 * SECOND);
    sim_check(sim, node_logged(cluster.client, LEVEL_WARNING, "giving up mirrors") > 0);
    /* Each lender may have freed half of its part of the reserve, and a stretch beyond that. */
    sim_check(sim, pages + pages_with_copies(cluster.client, 2) +
                           (RESERVE_BYTES + 3 * STRETCH_BYTES) / PAGE_BYTES >=
                       room_pages);
    if (sim->seed & 4)
        elastic_add_lender(sim);
    else
        elastic_write(cluster.workload, PAGES / 8, pages, CONTENT_ZERO);
    sim_await(sim, inspect_is_home(cluster.client), 60 * SECOND);
    cluster_check_settles(sim);
}

static void check_use(const struct workload *workload, uint64_t least_bytes)
{
    uint64_t bytes = workload_used_pages(workload) * store_charge(PAGE_UNITS);

    if (bytes < least_bytes)
        sim_fail(workload->node->sim, "writes fail with only %" PRIu64 " bytes in use", bytes);
}

static void writes_fail_only_once_the_cluster_is_full(struct sim *sim)
{
    struct cluster cluster =
        elastic_add(sim, sim->seed & 4 ? MODE_REMOTE_MIRROR : MODE_REMOTE, 3, 2 * MIB);
    struct node *client = cluster.client;

    cluster_start(&cluster);

    uint32_t count = write_until_refused(cluster.workload);

    /* Stretches that are on the move take room twice, and may run out of it half way. */
    check_use(cluster.workload, 6 * MIB / 100 * 75);
    for (int i = 0; i < 6; i++, count += DEPTH) {
        sim_run(sim, SECOND);
        elastic_write(cluster.workload, count, count + DEPTH, CONTENT_RANDOM);
    }
    check_use(cluster.workload, 6 * MIB / 100 * (elastic_stride(sim) == SCATTERED ? 80 : 90));
    sim_check_equal(sim, client_roomless_writes(client->client), cluster.workload->errors);
    sim_run(sim, SECOND);
    sim_check(sim, node_logged(client, LEVEL_ERROR, "no lender has room") > 0);
    sim_run(sim, 45 * SECOND);
    room_check_still(sim, 45 * SECOND);

    cluster.workload->may_lack_room = false;
    elastic_write(cluster.workload, 0, count, CONTENT_ZERO);
    elastic_write(cluster.workload, 0, PAGES / 8, CONTENT_RANDOM);
    cluster_check_settles(sim);
}

/* The client's own lender fills up, and the other, which has room, is kept from it. */
static void room_that_is_out_of_reach_is_not_lacking(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE, 1, 2 * MIB);
    struct node *client = cluster.client;

    cluster_start(&cluster);

    struct node *other = sim_add(sim, NODE_LENDER);
    uint64_t fault = sim->seed % 4;

    if (fault == 0)
        chaos_crash(cluster.trader);
    else if (fault == 1)
        sim_cut(client, cluster.trader, CUT_ALL);
    else
        sim_cut(client, other, fault == 2 ? CUT_UDP : CUT_ALL);
    node_start(other);
    sim_run(sim, SECOND);
    write_until_refused(cluster.workload);
    sim_check_equal(sim, client_roomless_writes(client->client), 0);
}

static uint64_t delay_ends(struct sim *sim, const struct message *message)
{
    (void)sim;
    return message->type == MSG_END ? 100 * MILLISECOND : 0;
}

/* A lender that comes back answers before it can be asked for a lease. */
static void room_that_is_coming_back_is_not_lacking(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE, 1, 2 * MIB);

    cluster_start(&cluster);

    struct node *other = sim_add(sim, NODE_LENDER);

    node_start(other);
    sim_cut(cluster.client, other, sim->seed & 1 ? CUT_UDP : CUT_ALL);
    sim_run(sim, SECOND);

    uint32_t count = write_until_refused(cluster.workload);

    for (uint32_t i = 0; i < DEPTH; i++)
        workload_write(cluster.workload, (count + i) * elastic_stride(sim) % PAGES, CONTENT_RANDOM);
    sim_run(sim, rng_range(&sim->rng, 0, 3 * SECOND));
    sim->hooks.delay = delay_ends;
    sim_cut(cluster.client, other, CUT_NONE);
    workload_finish(cluster.workload);
    sim_check_equal(sim, client_roomless_writes(cluster.client->client), 0);
}

static void a_client_that_is_cut_off_lacks_no_room(struct sim *sim)
{
    struct cluster cluster =
        elastic_add(sim, sim->seed & 1 ? MODE_REMOTE : MODE_REMOTE_MIRROR, 2, 9 * MIB);

    if (sim->seed & 2)
        cluster.client->client_config.reserve_bytes = 0;
    cluster_start(&cluster);
    for (unsigned i = 0; i < cluster.lender_count; i++)
        sim_isolate(cluster.lenders[i], sim->seed & 4 ? CUT_ALL : CUT_UDP);
    cluster.workload->may_fail = true;
    elastic_write(cluster.workload, 0, 3 * DEPTH, CONTENT_TEXT);
    sim_check_equal(sim, cluster.workload->errors, 3 * DEPTH);
    sim_check_equal(sim, client_roomless_writes(cluster.client->client), 0);
}

static void leases_that_were_dropped_leave_writes_roomless(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE, 1, UINT64_MAX);
    struct node *lender = cluster.lenders[0];

    if (sim->seed & 1)
        cluster.client->client_config.reserve_bytes = 0;
    cluster_start(&cluster);
    cluster.client->may_lose_leases = cluster.workload->may_fail = true;
    lender_revoke_drop(lender->lender, recall_give(lender, EVERYTHING).handle, sim->now);
    node_wake(lender);
    elastic_write(cluster.workload, 0, DEPTH, CONTENT_TEXT);
    sim_check_equal(sim, client_roomless_writes(cluster.client->client), DEPTH);
}

static void a_late_report_does_not_keep_a_mirror_away(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE_MIRROR, 2, UINT64_MAX);

    cluster_start(&cluster);
    recall_complete(recall_give(cluster.lenders[1], EVERYTHING), 5 * SECOND);
    list_for_each (at, &client_placement(cluster.client->client)->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (peer->leases == 0)
            squeeze_reported(peer, &(struct message){.type = MSG_ROOM, .flags = FLAG_FULL});
    }
    recall_resume(cluster.lenders[1]);
    sim_await(sim, inspect_is_home(cluster.client), 30 * SECOND);
}

static void a_successor_carries_on_while_squeezed(struct sim *sim)
{
    struct cluster cluster =
        elastic_add(sim, sim->seed & 4 ? MODE_REMOTE_MIRROR : MODE_REMOTE, 3, 2 * MIB);

    takeover_enable(cluster.client);
    cluster_start(&cluster);
    for (uint32_t page = 0; page < PAGES / 2; page += DEPTH) {
        for (uint32_t i = page; i < page + DEPTH; i++)
            workload_write(cluster.workload, i * elastic_stride(sim) % PAGES, CONTENT_RANDOM);
        sim_run(sim, chaos_time(sim, 10 * MILLISECOND));
        takeover_now(cluster.client);
        workload_finish(cluster.workload);
    }
    elastic_add_lender(sim);
    elastic_add_lender(sim);
    cluster_check_settles(sim);
}

static void (*send_truly)(struct io *io, struct conn *conn, const struct message *message);

static void send_underestimates(struct io *io, struct conn *conn, const struct message *message)
{
    struct message changed = *message;

    if (message->type == MSG_LEASE)
        changed.bytes = 0;
    send_truly(io, conn, &changed);
}

/* The reserve there is whole and no write is refused, so only the failed repair says to move on. */
static void a_repair_leaves_a_lender_that_it_has_filled(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_LOCAL_MIRROR, 1, UINT64_MAX);
    struct node *client = cluster.client;

    client->client_config.reserve_bytes = 1;
    cluster_start(&cluster);
    elastic_write(cluster.workload, 0, PAGES / 2, CONTENT_RANDOM);
    send_truly = client->io.send;
    client->io.send = send_underestimates;

    struct node *small = sim_add(sim, NODE_LENDER);

    small->lender_config.lend_max_bytes = MIB + 2 * KIB;
    node_start(small);
    chaos_crash(cluster.lenders[0]);
    sim_run(sim, 10 * SECOND);
    node_start(sim_add(sim, NODE_LENDER));
    sim_await(sim, inspect_is_home(client), 60 * SECOND);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(stretches_leave_a_lender_that_cannot_grow, 12),
        SCENARIO(stretches_leave_for_a_lender_that_is_new, 12),
        SCENARIO(the_disk_comes_before_mirrors_are_given_up, 4),
        SCENARIO(mirrors_go_as_needed_and_come_back, 8),
        SCENARIO(writes_fail_only_once_the_cluster_is_full, 8),
        SCENARIO(room_that_is_out_of_reach_is_not_lacking, 8),
        SCENARIO(room_that_is_coming_back_is_not_lacking, 6),
        SCENARIO(a_client_that_is_cut_off_lacks_no_room, 8),
        SCENARIO(leases_that_were_dropped_leave_writes_roomless, 2),
        SCENARIO(a_late_report_does_not_keep_a_mirror_away, 2),
        SCENARIO(a_successor_carries_on_while_squeezed, 8),
        SCENARIO(a_repair_leaves_a_lender_that_it_has_filled, 4),
    };

    return scenario_main("shortage of room", scenarios, ARRAY_LEN(scenarios));
}
