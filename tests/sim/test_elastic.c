/* Elastic leases: how much room a client holds, and what it does when a lender cannot grow. */
#include "rpclient/core/placement/placement.h"
#include "rpsrvd/store/store.h"
#include "tests/sim/chaos.h"
#include "tests/sim/cluster.h"
#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/room.h"
#include "tests/sim/scenario.h"
#include "tests/sim/takeover.h"
#include "tests/sim/truth.h"

#include <inttypes.h>

#define DEVICE_BYTES  (8 * MIB)
#define STRETCH_BYTES (256 * KIB)
#define RESERVE_BYTES MIB
#define WAIT_MAX      (100 * MILLISECOND)

enum {
    PAGES = DEVICE_BYTES / PAGE_BYTES,
    DEPTH = 64,
    SEQUENTIAL = 1, /* strides, which must be odd to visit every page */
    SCATTERED = 739,
};

/* Seeds 1 to 12 give every mix of mode, packing and stride. */
static enum client_mode mode_of(const struct sim *sim)
{
    static const enum client_mode modes[] = {MODE_REMOTE, MODE_REMOTE_MIRROR, MODE_LOCAL_MIRROR};

    return modes[sim->seed % ARRAY_LEN(modes)];
}

static uint32_t stride_of(const struct sim *sim)
{
    return sim->seed & 2 ? SCATTERED : SEQUENTIAL;
}

static void make_elastic(struct node *client, enum client_mode mode)
{
    struct client_config *config = &client->client_config;

    config->mode = mode;
    config->size_bytes = DEVICE_BYTES;
    config->stretch_bytes = STRETCH_BYTES;
    config->reserve_bytes = RESERVE_BYTES;
    config->spread = client->sim->seed & 1;
    if (mode == MODE_LOCAL_MIRROR)
        drive_add(client);
}

static struct cluster add(struct sim *sim, enum client_mode mode, unsigned lender_count,
                          uint64_t lend_max_bytes)
{
    struct cluster cluster = cluster_add(sim, lender_count);

    sim->network.mtu_bytes = 9000;
    sim->hooks.invariant = room_check;
    make_elastic(cluster.client, mode);
    for (unsigned i = 0; i < lender_count; i++)
        cluster.lenders[i]->lender_config.lend_max_bytes = lend_max_bytes;
    return cluster;
}

/* Writes that part of the seed's order of pages, and returns the longest wait for a batch. */
static uint64_t write_pages(struct workload *workload, uint32_t first, uint32_t end,
                            enum content content)
{
    struct sim *sim = workload->node->sim;
    uint64_t longest_ns = 0;

    while (first < end) {
        uint64_t start_ns = sim->now;

        for (unsigned i = 0; i < DEPTH && first < end; i++)
            workload_write(workload, first++ * stride_of(sim) % workload->page_count, content);
        workload_finish(workload);
        longest_ns = max_u64(longest_ns, sim->now - start_ns);
    }
    return longest_ns;
}

/* Returns how many pages it has tried. */
static uint32_t write_until_refused(struct workload *workload)
{
    uint32_t count = 0;

    workload->may_lack_room = true;
    for (; workload->errors == 0; count += DEPTH) {
        sim_check(workload->node->sim, count < PAGES);
        write_pages(workload, count, count + DEPTH, CONTENT_RANDOM);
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

static void check_prompt(struct sim *sim, uint64_t wait_ns)
{
    if (wait_ns > WAIT_MAX)
        sim_fail(sim, "a write waited %" PRIu64 " ms for room", wait_ns / MILLISECOND);
}

static struct node *add_lender(struct sim *sim)
{
    struct node *lender = sim_add(sim, NODE_LENDER);

    node_start(lender);
    sim_run(sim, 100 * MILLISECOND);
    return lender;
}

static void room_follows_what_is_stored(struct sim *sim)
{
    struct cluster cluster = add(sim, mode_of(sim), 3, UINT64_MAX);

    cluster_start(&cluster);
    room_check_bound(cluster.client);
    sim_check(sim, room_leased_bytes(cluster.client) >=
                       inspect_lenders_wanted(cluster.client) * RESERVE_BYTES);
    for (uint32_t page = 0; page < PAGES / 2; page += DEPTH) {
        write_pages(cluster.workload, page, page + DEPTH, CONTENT_RANDOM);
        room_check_bound(cluster.client);
    }
    write_pages(cluster.workload, 0, PAGES / 2, CONTENT_TEXT);
    sim_run(sim, 60 * SECOND);
    room_check_bound(cluster.client);
    write_pages(cluster.workload, 0, PAGES / 2, CONTENT_ZERO);
    cluster_check_settles(sim);
}

static void a_saw_tooth_load_does_not_make_room_flap(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE, 2, UINT64_MAX);
    uint64_t peak_bytes = 0;

    cluster_start(&cluster);
    for (int tooth = 0; tooth < 6; tooth++) {
        write_pages(cluster.workload, 0, PAGES / 8, CONTENT_RANDOM);
        if (tooth == 0)
            peak_bytes = cluster_leased_bytes(sim);
        write_pages(cluster.workload, 0, PAGES / 8, CONTENT_ZERO);
        room_check_still(sim, rng_range(&sim->rng, 5 * SECOND, 15 * SECOND));
        sim_check_equal(sim, cluster_leased_bytes(sim), peak_bytes);
    }
    cluster_check_settles(sim);
}

static void a_burst_that_outruns_the_reserve_does_not_wait(struct sim *sim)
{
    struct cluster cluster = add(sim, mode_of(sim), 2, UINT64_MAX);

    cluster.client->client_config.reserve_bytes = 64 * KIB;
    cluster_start(&cluster);

    uint64_t start_ns = sim->now;

    workload_fill(cluster.workload, CONTENT_RANDOM);
    if (!cluster.client->drive)
        check_prompt(sim, sim->now - start_ns);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_HEALTHY);
    room_check_bound(cluster.client);
}

static void check_fills_promptly(struct cluster *cluster)
{
    struct sim *sim = cluster->sim;
    unsigned copies = config_needs(&cluster->client->client_config).copies;

    check_prompt(sim, write_pages(cluster->workload, 0, PAGES / 2, CONTENT_RANDOM));
    sim_run(sim, SECOND);
    sim_check_equal(sim, pages_with_copies(cluster->client, copies), PAGES / 2);
    sim_check_equal(sim, node_logged(cluster->client, LEVEL_WARNING, "giving up mirrors"), 0);
    cluster_check_settles(sim);
}

static void stretches_leave_a_lender_that_cannot_grow(struct sim *sim)
{
    struct cluster cluster = add(sim, mode_of(sim), 3, UINT64_MAX);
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
    struct cluster cluster = add(sim, mode_of(sim), 2, 3 * MIB / 2);

    cluster_start(&cluster);
    sim_run(sim, rng_range(&sim->rng, 0, 10 * SECOND));
    add_lender(sim);
    add_lender(sim);
    check_fills_promptly(&cluster);
}

static void the_disk_comes_before_mirrors_are_given_up(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE_MIRROR, 3, 3 * MIB / 2);

    drive_add(cluster.client);
    cluster_start(&cluster);
    write_pages(cluster.workload, 0, PAGES * 3 / 8, CONTENT_RANDOM);
    sim_run(sim, 45 * SECOND);
    room_check_still(sim, 45 * SECOND);
    sim_check(sim, inspect_disk_pages(cluster.client) > 0);
    sim_check_equal(sim, pages_with_copies(cluster.client, 1), 0);
    write_pages(cluster.workload, PAGES * 3 / 8, PAGES, CONTENT_RANDOM);
    sim_run(sim, 45 * SECOND);
    room_check_still(sim, 45 * SECOND);
    add_lender(sim);
    add_lender(sim);
    sim_await(sim, inspect_is_home(cluster.client), 60 * SECOND);
    cluster_check_settles(sim);
}

static void mirrors_go_as_needed_and_come_back(struct sim *sim)
{
    const uint32_t pages = PAGES * 7 / 16;
    const uint64_t room_pages = 6 * MIB / store_charge(PAGE_UNITS);
    struct cluster cluster = add(sim, MODE_REMOTE_MIRROR, 3, 2 * MIB);

    cluster_start(&cluster);
    write_pages(cluster.workload, 0, pages, CONTENT_RANDOM);
    sim_run(sim, 45 * SECOND);
    room_check_still(sim, 45 * SECOND);
    sim_check(sim, node_logged(cluster.client, LEVEL_WARNING, "giving up mirrors") > 0);
    /* Each lender may have freed half of its part of the reserve, and a stretch beyond that. */
    sim_check(sim, pages + pages_with_copies(cluster.client, 2) +
                           (RESERVE_BYTES + 3 * STRETCH_BYTES) / PAGE_BYTES >=
                       room_pages);
    if (sim->seed & 4)
        add_lender(sim);
    else
        write_pages(cluster.workload, PAGES / 8, pages, CONTENT_ZERO);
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
    struct cluster cluster = add(sim, sim->seed & 4 ? MODE_REMOTE_MIRROR : MODE_REMOTE, 3, 2 * MIB);
    struct node *client = cluster.client;

    cluster_start(&cluster);

    uint32_t count = write_until_refused(cluster.workload);

    /* Stretches that are on the move take room twice, and may run out of it half way. */
    check_use(cluster.workload, 6 * MIB / 100 * 75);
    for (int i = 0; i < 6; i++, count += DEPTH) {
        sim_run(sim, SECOND);
        write_pages(cluster.workload, count, count + DEPTH, CONTENT_RANDOM);
    }
    check_use(cluster.workload, 6 * MIB / 100 * (stride_of(sim) == SCATTERED ? 80 : 90));
    sim_check_equal(sim, client_roomless_writes(client->client), cluster.workload->errors);
    sim_run(sim, SECOND);
    sim_check(sim, node_logged(client, LEVEL_ERROR, "no lender has room") > 0);
    sim_run(sim, 45 * SECOND);
    room_check_still(sim, 45 * SECOND);

    cluster.workload->may_lack_room = false;
    write_pages(cluster.workload, 0, count, CONTENT_ZERO);
    write_pages(cluster.workload, 0, PAGES / 8, CONTENT_RANDOM);
    cluster_check_settles(sim);
}

/* The client's own lender fills up, and the other, which has room, is kept from it. */
static void room_that_is_out_of_reach_is_not_lacking(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE, 1, 2 * MIB);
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
    struct cluster cluster = add(sim, MODE_REMOTE, 1, 2 * MIB);

    cluster_start(&cluster);

    struct node *other = sim_add(sim, NODE_LENDER);

    node_start(other);
    sim_cut(cluster.client, other, sim->seed & 1 ? CUT_UDP : CUT_ALL);
    sim_run(sim, SECOND);

    uint32_t count = write_until_refused(cluster.workload);

    for (uint32_t i = 0; i < DEPTH; i++)
        workload_write(cluster.workload, (count + i) * stride_of(sim) % PAGES, CONTENT_RANDOM);
    sim_run(sim, rng_range(&sim->rng, 0, 3 * SECOND));
    sim->hooks.delay = delay_ends;
    sim_cut(cluster.client, other, CUT_NONE);
    workload_finish(cluster.workload);
    sim_check_equal(sim, client_roomless_writes(cluster.client->client), 0);
}

static void a_client_that_is_cut_off_lacks_no_room(struct sim *sim)
{
    struct cluster cluster = add(sim, sim->seed & 1 ? MODE_REMOTE : MODE_REMOTE_MIRROR, 2, 9 * MIB);

    if (sim->seed & 2)
        cluster.client->client_config.reserve_bytes = 0;
    cluster_start(&cluster);
    for (unsigned i = 0; i < cluster.lender_count; i++)
        sim_isolate(cluster.lenders[i], sim->seed & 4 ? CUT_ALL : CUT_UDP);
    cluster.workload->may_fail = true;
    write_pages(cluster.workload, 0, 3 * DEPTH, CONTENT_TEXT);
    sim_check_equal(sim, cluster.workload->errors, 3 * DEPTH);
    sim_check_equal(sim, client_roomless_writes(cluster.client->client), 0);
}

static void leases_that_were_dropped_leave_writes_roomless(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE, 1, UINT64_MAX);
    struct node *lender = cluster.lenders[0];

    if (sim->seed & 1)
        cluster.client->client_config.reserve_bytes = 0;
    cluster_start(&cluster);
    cluster.client->may_lose_leases = cluster.workload->may_fail = true;
    lender_revoke_drop(lender->lender, recall_give(lender, EVERYTHING).handle, sim->now);
    node_wake(lender);
    write_pages(cluster.workload, 0, DEPTH, CONTENT_TEXT);
    sim_check_equal(sim, client_roomless_writes(cluster.client->client), DEPTH);
}

/* The client with the larger device stores next to nothing. */
static struct node *start_with_idle_neighbour(struct cluster *cluster)
{
    struct node *idle = sim_add(cluster->sim, NODE_CLIENT);

    make_elastic(idle, MODE_REMOTE);
    idle->client_config.size_bytes = 2 * DEVICE_BYTES;
    cluster_start(cluster);
    write_pages(cluster_start_client(idle), 0, PAGES / 2, CONTENT_TEXT);
    write_pages(cluster->workload, 0, PAGES / 2, CONTENT_RANDOM);
    add_lender(cluster->sim);
    return idle;
}

static void revocation_counts_real_bytes(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE, 1, UINT64_MAX);
    struct node *idle = start_with_idle_neighbour(&cluster), *lender = cluster.lenders[0];
    uint64_t before_bytes = inspect_leased_bytes(lender);

    recall_complete(recall_give(lender, (struct revoke_order){.amount_bytes = 2 * MIB}),
                    5 * SECOND);

    uint64_t freed_bytes = before_bytes - inspect_leased_bytes(lender);

    sim_check(sim, freed_bytes >= 2 * MIB - 64 * KIB && freed_bytes <= 3 * MIB);
    sim_check_equal(sim, node_logged(idle, LEVEL_INFO, "wants memory back"), 0);
    cluster_check_settles(sim);
}

static void a_late_report_does_not_keep_a_mirror_away(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE_MIRROR, 2, UINT64_MAX);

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

static void press(struct node *lender, uint64_t bytes)
{
    room_limit(lender, 0);
    lender->used_bytes += lender->total_bytes / 100 + store_worst_case(bytes);
    lender_check_memory(lender->lender);
    node_wake(lender);
    sim_run(lender->sim, 5 * SECOND);
}

static void pressure_takes_surplus_room_before_pages(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE, 1, UINT64_MAX);
    struct node *idle = start_with_idle_neighbour(&cluster), *lender = cluster.lenders[0];

    write_pages(cluster.workload, 0, PAGES / 8, CONTENT_ZERO);
    press(lender, MIB / 2);
    sim_check_equal(sim, node_logged(lender, LEVEL_WARNING, "revoking"), 0);

    uint64_t before_bytes = inspect_leased_bytes(lender);

    press(lender, MIB);

    uint64_t freed_bytes = before_bytes - inspect_leased_bytes(lender);

    sim_check(sim, freed_bytes >= MIB && freed_bytes <= 3 * MIB / 2);
    sim_check_equal(sim, node_logged(idle, LEVEL_INFO, "wants memory back"), 0);
    write_pages(cluster.workload, 0, PAGES / 2, CONTENT_RANDOM);
    cluster_check_settles(sim);
}

static void a_successor_carries_on_while_squeezed(struct sim *sim)
{
    struct cluster cluster = add(sim, sim->seed & 4 ? MODE_REMOTE_MIRROR : MODE_REMOTE, 3, 2 * MIB);

    takeover_enable(cluster.client);
    cluster_start(&cluster);
    for (uint32_t page = 0; page < PAGES / 2; page += DEPTH) {
        for (uint32_t i = page; i < page + DEPTH; i++)
            workload_write(cluster.workload, i * stride_of(sim) % PAGES, CONTENT_RANDOM);
        sim_run(sim, chaos_time(sim, 10 * MILLISECOND));
        takeover_now(cluster.client);
        workload_finish(cluster.workload);
    }
    add_lender(sim);
    add_lender(sim);
    cluster_check_settles(sim);
}

static void a_lender_of_the_first_release_gives_whole_leases(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE_MIRROR, 2, UINT64_MAX);

    cluster.lenders[0]->whole_only = true;
    cluster_start(&cluster);
    write_pages(cluster.workload, 0, PAGES / 8, CONTENT_MIXED);
    sim_check_equal(sim, inspect_leased_bytes(cluster.lenders[0]), DEVICE_BYTES);
    sim_check(sim, inspect_leased_bytes(cluster.lenders[1]) < 3 * RESERVE_BYTES);
    cluster_check_settles(sim);
}

static void (*send_truly)(struct io *io, struct conn *conn, const struct message *message);

static uint64_t any_extreme(struct rng *rng, uint64_t truth)
{
    const uint64_t values[] = {truth, 0, 1, INT64_MAX, UINT64_MAX - rng_below(rng, 2 * PAGE_BYTES)};

    return values[rng_below(rng, ARRAY_LEN(values))];
}

static void send_extremes(struct io *io, struct conn *conn, const struct message *message)
{
    struct rng *rng = &container_of(io, struct node, io)->sim->rng;
    struct message sent = *message;

    if (sent.type == MSG_LEASE || sent.type == MSG_ROOM || sent.type == MSG_REVOKE) {
        sent.bytes = any_extreme(rng, sent.bytes);
        sent.leased_bytes = any_extreme(rng, sent.leased_bytes);
        sent.stored_bytes = any_extreme(rng, sent.stored_bytes);
        sent.reserve_bytes = any_extreme(rng, sent.reserve_bytes);
        sent.flags ^= (uint32_t)rng_next(rng) & (FLAG_FAILED | FLAG_FULL | FLAG_URGENT);
    }
    send_truly(io, conn, &sent);
}

static void absurd_figures_harm_no_page(struct sim *sim)
{
    struct cluster cluster = add(sim, mode_of(sim), 3, UINT64_MAX);

    sim->hooks.invariant = NULL;
    send_truly = cluster.client->io.send;
    for (unsigned i = 0; i < sim->node_count; i++)
        sim->nodes[i]->io.send = send_extremes;
    cluster_start(&cluster);
    cluster.workload->may_lack_room = true;
    for (unsigned i = 0; i < cluster.lender_count; i++) {
        struct recall order =
            recall_give(cluster.lenders[i], (struct revoke_order){.amount_bytes = 1});

        workload_random(cluster.workload, 200, 16);
        sim_run(sim, SECOND);
        recall_end(order);
        json_decref(client_report(cluster.client->client, sim->now));
    }
    workload_verify(cluster.workload);
    node_stop(cluster.client);
    sim_run(sim, SECOND);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
}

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
    struct cluster cluster = add(sim, MODE_LOCAL_MIRROR, 1, UINT64_MAX);
    struct node *client = cluster.client;

    client->client_config.reserve_bytes = 1;
    cluster_start(&cluster);
    write_pages(cluster.workload, 0, PAGES / 2, CONTENT_RANDOM);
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

/* A lender answers a client that has no lease there only for as long as they are connected. */
static void a_lender_that_stalled_and_holds_nothing_is_used_again(struct sim *sim)
{
    struct cluster cluster = add(sim, MODE_REMOTE_MIRROR, 2, UINT64_MAX);
    struct node *lender = cluster.lenders[1];

    lender->lender_config.lease_timeout_ns = 150 * SECOND;
    cluster.client->may_lose_leases = true;
    cluster_start(&cluster);
    sim_cut(cluster.client, lender, CUT_LARGE);
    write_pages(cluster.workload, 0, DEPTH, CONTENT_RANDOM);
    sim_cut(cluster.client, lender, CUT_ALL);
    sim_run(sim, 160 * SECOND);
    sim_cut(cluster.client, lender, CUT_NONE);
    sim_await(sim, inspect_is_home(cluster.client), 200 * SECOND);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(room_follows_what_is_stored, 4),
        SCENARIO(a_saw_tooth_load_does_not_make_room_flap, 2),
        SCENARIO(a_burst_that_outruns_the_reserve_does_not_wait, 3),
        SCENARIO(stretches_leave_a_lender_that_cannot_grow, 12),
        SCENARIO(stretches_leave_for_a_lender_that_is_new, 12),
        SCENARIO(the_disk_comes_before_mirrors_are_given_up, 4),
        SCENARIO(mirrors_go_as_needed_and_come_back, 8),
        SCENARIO(writes_fail_only_once_the_cluster_is_full, 8),
        SCENARIO(room_that_is_out_of_reach_is_not_lacking, 8),
        SCENARIO(room_that_is_coming_back_is_not_lacking, 6),
        SCENARIO(a_client_that_is_cut_off_lacks_no_room, 8),
        SCENARIO(leases_that_were_dropped_leave_writes_roomless, 2),
        SCENARIO(revocation_counts_real_bytes, 2),
        SCENARIO(a_late_report_does_not_keep_a_mirror_away, 2),
        SCENARIO(pressure_takes_surplus_room_before_pages, 2),
        SCENARIO(a_successor_carries_on_while_squeezed, 8),
        SCENARIO(a_lender_of_the_first_release_gives_whole_leases, 2),
        SCENARIO(a_repair_leaves_a_lender_that_it_has_filled, 4),
        SCENARIO(a_lender_that_stalled_and_holds_nothing_is_used_again, 2),
        SCENARIO(absurd_figures_harm_no_page, 6),
    };

    return scenario_main("elastic leases", scenarios, ARRAY_LEN(scenarios));
}
