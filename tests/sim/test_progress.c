/* Lenders that half work, lenders that are merely slow, and how long a request may take. */
#include "tests/sim/caching.h"
#include "tests/sim/chaos.h"
#include "tests/sim/drive.h"
#include "tests/sim/elastic.h"
#include "tests/sim/inspect.h"
#include "tests/sim/mirror.h"
#include "tests/sim/scenario.h"

#include <errno.h>

static void write_all(struct workload *workload, enum content content)
{
    for (uint32_t page = 0; page < workload->page_count; page++)
        workload_write(workload, page, content);
}

static void read_all(struct workload *workload)
{
    for (uint32_t page = 0; page < workload->page_count; page++)
        workload_read(workload, page);
}

static void page_for(struct workload *workload, uint64_t time_ns)
{
    struct sim *sim = workload->node->sim;

    for (uint64_t end = sim->now + time_ns; sim->now < end; sim_run(sim, 5 * MILLISECOND))
        if (workload->in_flight == 0)
            workload_random(workload, 8, 8);
    workload_finish(workload);
}

static void check_nobody_is_blamed(const struct node *client)
{
    sim_check_equal(client->sim, node_logged(client, LEVEL_WARNING, ""), 0);
    sim_check_equal(client->sim, client_health(client->client), HEALTH_HEALTHY);
}

static void await_replacement(struct cluster *cluster, const struct node *lender)
{
    sim_await(cluster->sim, inspect_leased_bytes(lender) == 0 && inspect_is_home(cluster->client),
              20 * SECOND);
    workload_verify(cluster->workload);
}

static void a_lender_that_no_pages_reach_is_replaced(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 3, (enum client_mode)(sim->seed % 2), DISKLESS);

    mirror_start(&cluster);

    struct node *lender = mirror_busiest(&cluster);

    sim_cut(cluster.client, lender, CUT_LARGE);
    /* Small pages still get through, and must not pass for progress. */
    workload_random(cluster.workload, 2000, 32);
    sim_await(sim, cluster.workload->in_flight == 0, 5 * SECOND);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_WARNING, "pages do not reach it") > 0,
                    1);
    await_replacement(&cluster, lender);
}

/* Every read is answered by the other copy, so none is ever left waiting. */
static void a_lender_that_sends_no_pages_is_replaced(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 3, MODE_LOCAL_MIRROR, WITH_DISK);

    mirror_start(&cluster);
    workload_fill(cluster.workload, CONTENT_RANDOM);

    struct node *lender = mirror_busiest(&cluster);

    sim_cut(lender, cluster.client, CUT_LARGE);
    cluster.workload->reads_only = true;
    page_for(cluster.workload, 4 * SECOND);
    sim_check(sim, node_logged(cluster.client, LEVEL_WARNING, "sends no pages") > 0);
    await_replacement(&cluster, lender);
}

static void a_lender_that_sends_no_pages_hands_on_its_only_copies(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster_start_on_first(&cluster);
    sim_cut(cluster.lenders[0], cluster.client, CUT_LARGE);
    read_all(cluster.workload);
    sim_await(sim, cluster.workload->in_flight == 0, 5 * SECOND);
    await_replacement(&cluster, cluster.lenders[0]);
}

static void a_lender_gets_no_lease_until_its_path_carries_pages(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 1, MODE_REMOTE, WITH_DISK);

    if (sim->seed % 2)
        sim_cut(cluster.lenders[0], cluster.client, CUT_LARGE);
    else
        sim_cut(cluster.client, cluster.lenders[0], CUT_LARGE);
    mirror_start(&cluster);
    sim_run(sim, 30 * SECOND);
    sim_check_equal(sim, inspect_leased_bytes(cluster.lenders[0]), 0);
    sim_check(sim, node_logged(cluster.client, LEVEL_WARNING, "it answers pings") > 0);
    cluster_check_settles(sim);
}

static bool drop_writes_to_first(struct sim *sim, const struct packet *packet)
{
    return packet->to != sim->hooks.user || !packet_find(packet, RECORD_WRITE);
}

static void large_pings_do_not_excuse_a_lender(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 3, MODE_REMOTE_MIRROR, DISKLESS);

    mirror_start(&cluster);
    sim->hooks.user = mirror_busiest(&cluster);
    sim->hooks.packet = drop_writes_to_first;
    write_all(cluster.workload, CONTENT_MIXED);
    sim_await(sim, cluster.workload->in_flight == 0, 3 * SECOND);
    await_replacement(&cluster, sim->hooks.user);
}

static void a_lender_that_stutters_is_replaced(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 3, (enum client_mode)(sim->seed % 2), DISKLESS);

    mirror_start(&cluster);

    struct node *lender = mirror_busiest(&cluster);

    /* A CPU quota stalls a lender within each tenth of a second. */
    if (sim->seed % 4 < 2)
        node_stutter(lender, rng_range(&sim->rng, 700, 980) * MILLISECOND, SECOND);
    else
        node_stutter(lender, rng_range(&sim->rng, 85, 98) * MILLISECOND, 100 * MILLISECOND);
    page_for(cluster.workload, 15 * SECOND);
    sim_check(sim, node_logged(cluster.client, LEVEL_WARNING, "most of each second") > 0);
    await_replacement(&cluster, lender);
}

static void an_only_lender_that_stutters_goes_on_serving(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 1, MODE_REMOTE, DISKLESS);

    cluster.client->client_config.write_timeout_ns = 5 * SECOND;
    mirror_start(&cluster);
    node_stutter(cluster.lenders[0], 900 * MILLISECOND, SECOND);
    page_for(cluster.workload, 30 * SECOND);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_DEGRADED);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_WARNING, "health is now"), 1);
    node_stutter(cluster.lenders[0], 0, 0);
    cluster_check_settles(sim);
}

static void last_copies_that_never_come_hold_up_no_other_read(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE, DISKLESS);

    cluster.client->client_config.size_bytes = 4 * MIB;
    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_RANDOM);
    sim_cut(cluster.lenders[0], cluster.client, CUT_LARGE);
    sim_cut(cluster.lenders[0], cluster.lenders[1], CUT_LARGE);
    read_all(cluster.workload);
    sim_run(sim, 5 * SECOND);
    sim_check_equal(sim, cluster.workload->in_flight, inspect_stored_pages(cluster.lenders[0]));
    cluster_check_settles(sim);
}

static void short_stalls_are_not_punished(struct sim *sim)
{
    struct cluster cluster = mirror_add_either(sim, 3);

    mirror_start(&cluster);
    node_stutter(mirror_busiest(&cluster), rng_range(&sim->rng, 100, 450) * MILLISECOND, SECOND);
    page_for(cluster.workload, 40 * SECOND);
    check_nobody_is_blamed(cluster.client);
}

/* Reads go first, so they can keep a write waiting for much longer than `dead-after`. */
static void a_busy_or_limited_lender_is_not_punished(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 1, MODE_REMOTE, DISKLESS);

    if (sim->seed % 2)
        cluster.client->client_config.qos = (struct qos){MILLISECOND, SECOND, true};
    mirror_start(&cluster);
    cluster.lenders[0]->read_cost_ns = sim->seed % 2 ? 500 * MICROSECOND : 3 * MILLISECOND;
    cluster.workload->reads_only = true;
    workload_write(cluster.workload, 255, CONTENT_RANDOM);
    workload_random(cluster.workload, sim->seed % 2 ? 60 : 3000, 100);
    workload_finish(cluster.workload);
    cluster.workload->reads_only = false;
    workload_random(cluster.workload, 100, 100);
    workload_finish(cluster.workload);
    check_nobody_is_blamed(cluster.client);
}

static void a_slow_link_is_not_punished(struct sim *sim)
{
    struct cluster cluster = mirror_add_either(sim, 2);

    mirror_start(&cluster);
    sim->network.bytes_per_second = rng_range(&sim->rng, 122, 500) * KIB;
    sim->network.queue_bytes = (64 * KIB) << rng_below(&sim->rng, 6);
    workload_fill(cluster.workload, CONTENT_RANDOM);
    workload_random(cluster.workload, 600, 200);
    workload_finish(cluster.workload);
    check_nobody_is_blamed(cluster.client);
}

static void a_pause_of_the_client_counts_against_nobody(struct sim *sim)
{
    struct cluster cluster = mirror_add_either(sim, 2);

    cluster.client->client_config.write_timeout_ns = 5 * SECOND;
    mirror_start(&cluster);
    sim_isolate(cluster.client, CUT_UDP);
    write_all(cluster.workload, CONTENT_MIXED);
    sim_run(sim, chaos_time(sim, SECOND));
    node_freeze(cluster.client);
    sim_isolate(cluster.client, CUT_NONE);
    sim_run(sim, rng_range(&sim->rng, 6, 50) * SECOND);
    node_thaw(cluster.client);
    workload_verify(cluster.workload);
    check_nobody_is_blamed(cluster.client);
}

static void check_ends_in_time(struct workload *workload)
{
    const struct node *client = workload->node;

    for (uint32_t page = 0; page < workload->page_count; page++) {
        if (page % 4)
            workload_write(workload, page, CONTENT_RANDOM);
        else
            workload_discard(workload, page);
    }
    sim_await(client->sim, workload->in_flight == 0,
              client->client_config.write_timeout_ns + 10 * MILLISECOND);
}

/* The lender is not judged in that time, so some are in flight and others wait for an op. */
static void writes_and_discards_end_within_write_timeout(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster.client->client_config.size_bytes = 4 * MIB;
    cluster.client->client_config.write_timeout_ns = sim->seed % 2 ? SECOND : 10 * SECOND;
    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_TEXT);
    cluster.workload->may_fail = true;
    sim_cut(cluster.client, cluster.lenders[0], sim->seed % 4 < 2 ? CUT_LARGE : CUT_UDP);
    check_ends_in_time(cluster.workload);
    sim_check_equal(sim, cluster.workload->errors, cluster.workload->page_count / 4 * 3);
    sim_calm(sim);
    sim_run(sim, 30 * SECOND);
    cluster.workload->may_fail = false;
    workload_fill(cluster.workload, CONTENT_TEXT);
    cluster_check_settles(sim);
}

static void writes_behind_one_that_timed_out_fail_at_once(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster_start(&cluster);
    cluster.workload->may_fail = true;
    sim_isolate(cluster.client, CUT_ALL);
    check_ends_in_time(cluster.workload);
    workload_write(cluster.workload, 1, CONTENT_TEXT);
    sim_await(sim, cluster.workload->in_flight == 0, MILLISECOND);
    sim_check(sim, cluster.workload->pages[1].error == -EIO);
    sim_calm(sim);
    sim_run(sim, 10 * SECOND);
    sim_isolate(cluster.client, CUT_ALL);
    workload_write(cluster.workload, 1, CONTENT_TEXT);
    sim_run(sim, 30 * SECOND);
    sim_calm(sim);
    workload_finish(cluster.workload);
    sim_check(sim, cluster.workload->pages[1].error == 0);
}

static bool drop_data(struct sim *sim, const struct packet *packet)
{
    (void)sim;
    return !packet_find(packet, RECORD_DATA);
}

static void a_trim_does_not_wait_for_a_prefetch(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct node *client = cluster.client;

    caching_configure(client);
    client->client_config.mode = MODE_REMOTE;
    cluster_start(&cluster);
    caching_start(client);
    for (uint32_t page = 0; !caching_is_prefetching(client); page++) {
        workload_read(cluster.workload, page);
        sim_await(sim, !cluster.workload->in_flight || caching_is_prefetching(client), SECOND);
    }
    if (sim->seed % 2)
        node_power_off(cluster.lenders[0]);
    else
        sim->hooks.packet = drop_data;

    unsigned reads = cluster.workload->in_flight;

    for (uint32_t page = 0; page < cluster.workload->page_count; page++)
        if (!cluster.workload->pages[page].busy && !caching_is_dirty(client, page))
            workload_discard(cluster.workload, page);
    sim_await(sim, cluster.workload->in_flight <= reads, 5 * SECOND);
}

/* A lender answers a client that has no lease there only for as long as they are connected. */
static void a_lender_that_stalled_and_holds_nothing_is_used_again(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE_MIRROR, 2, UINT64_MAX);
    struct node *lender = cluster.lenders[1];

    lender->lender_config.lease_timeout_ns = 150 * SECOND;
    cluster.client->may_lose_leases = true;
    cluster_start(&cluster);
    sim_cut(cluster.client, lender, CUT_LARGE);
    elastic_write(cluster.workload, 0, DEPTH, CONTENT_RANDOM);
    sim_cut(cluster.client, lender, CUT_ALL);
    sim_run(sim, 160 * SECOND);
    sim_cut(cluster.client, lender, CUT_NONE);
    sim_await(sim, inspect_is_home(cluster.client), 200 * SECOND);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_lender_that_no_pages_reach_is_replaced, 6),
        SCENARIO(a_lender_that_sends_no_pages_is_replaced, 4),
        SCENARIO(a_lender_that_sends_no_pages_hands_on_its_only_copies, 2),
        SCENARIO(a_lender_gets_no_lease_until_its_path_carries_pages, 2),
        SCENARIO(a_lender_that_stalled_and_holds_nothing_is_used_again, 2),
        SCENARIO(large_pings_do_not_excuse_a_lender, 2),
        SCENARIO(a_lender_that_stutters_is_replaced, 6),
        SCENARIO(an_only_lender_that_stutters_goes_on_serving, 2),
        SCENARIO(last_copies_that_never_come_hold_up_no_other_read, 1),
        SCENARIO(short_stalls_are_not_punished, 2),
        SCENARIO(a_busy_or_limited_lender_is_not_punished, 2),
        SCENARIO(a_slow_link_is_not_punished, 10),
        SCENARIO(a_pause_of_the_client_counts_against_nobody, 6),
        SCENARIO(writes_and_discards_end_within_write_timeout, 4),
        SCENARIO(writes_behind_one_that_timed_out_fail_at_once, 1),
        SCENARIO(a_trim_does_not_wait_for_a_prefetch, 4),
    };

    return scenario_main("progress", scenarios, ARRAY_LEN(scenarios));
}
