/* What moving stretches costs the reads beside it, and the daemons that do it. */
#include "rpclient/core/placement/placement.h"
#include "rpsrvd/core/serving/serving.h"
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"

enum {
    MAP_BLOCK_PAGES = PAGE_BYTES / sizeof(struct page_entry),
};

static struct {
    struct node *source;
    unsigned forwards, greeting, emptying_events;
} seen;

static uint64_t note_sent(struct sim *sim, const struct message *message)
{
    (void)sim;
    seen.forwards += message->type == MSG_FORWARD;
    seen.greeting += message->type == MSG_FEED;
    return 0;
}

static void note_delivered(struct node *to, const struct message *message)
{
    seen.greeting -= to == seen.source && message->type == MSG_WELCOME;
}

static struct cluster add_cluster(struct sim *sim, uint32_t stretches, uint32_t stretch_pages)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct client_config *config = &cluster.client->client_config;

    memset(&seen, 0, sizeof(seen));
    seen.source = cluster.lenders[0];
    sim->hooks.delay = note_sent;
    sim->hooks.message = note_delivered;
    sim->network.latency_ns = 100 * MICROSECOND;
    config->stretch_bytes = (uint64_t)stretch_pages * PAGE_BYTES;
    config->size_bytes = stretches * config->stretch_bytes;
    return cluster;
}

/* Returns how long it took. */
static uint64_t take_all_back(struct node *lender)
{
    uint64_t began_ns = lender->sim->now;

    recall_complete(recall_give(lender, EVERYTHING), 10 * SECOND);
    return lender->sim->now - began_ns;
}

/* One at a time, as a process that faults would. Returns how many it does in a second. */
static uint64_t start_reading(struct workload *workload)
{
    uint64_t before = workload->completed;

    workload->reads_only = true;
    workload_random(workload, UINT32_MAX, 1);
    sim_run(workload->node->sim, SECOND / 10);
    return (workload->completed - before) * 10;
}

static void stop_reading(struct workload *workload)
{
    workload->random_left = 0;
    workload_finish(workload);
}

/* So many small stretches are relayed, over the link that the reads use. */
static void reads_keep_half_their_rate_on_a_shared_link(struct sim *sim)
{
    struct cluster cluster = add_cluster(sim, 192, 4);

    cluster_start_on_first(&cluster);
    sim->network.bytes_per_second = 10 * MIB;
    sim->network.queue_bytes = MIB;

    uint64_t calm_rate = start_reading(cluster.workload), before = cluster.workload->completed;
    uint64_t time_ns = take_all_back(cluster.lenders[0]);

    sim_check(sim, (cluster.workload->completed - before) * SECOND / time_ns >= calm_rate / 2);
    sim_check(sim, seen.forwards < 192 / 2);
    stop_reading(cluster.workload);
}

static void moves_do_not_rest_for_reads_that_they_do_not_slow(struct sim *sim)
{
    struct cluster cluster = add_cluster(sim, 32, 8);

    cluster_start_on_first(&cluster);

    uint64_t idle_ns = take_all_back(cluster.lenders[0]);

    sim_check(sim, recall_resume(cluster.lenders[0]) == 0);
    start_reading(cluster.workload);
    sim_check(sim, take_all_back(cluster.lenders[1]) <= idle_ns / 2 * 3);
    sim_check_equal(sim, seen.forwards, 64);
    stop_reading(cluster.workload);
}

static void check_one_greeting(struct sim *sim)
{
    sim_check(sim, seen.greeting <= 1);
}

static void a_lender_calls_one_target_at_a_time(struct sim *sim)
{
    struct cluster cluster = add_cluster(sim, 8, 8);

    cluster_start_on_first(&cluster);
    sim->hooks.invariant = check_one_greeting;
    take_all_back(cluster.lenders[0]);
    sim_check_equal(sim, seen.forwards, 8);
}

static void count_emptying(struct sim *sim)
{
    (void)sim;
    seen.emptying_events += !list_empty(&lender_serving(seen.source->lender)->emptying);
}

static void a_large_stretch_with_one_page_is_cheap_to_move(struct sim *sim)
{
    struct cluster cluster = add_cluster(sim, 1, 16384);
    uint32_t page = rng_below(&sim->rng, 8192);

    node_start(cluster.trader);
    node_start(cluster.lenders[0]);
    cluster.workload = cluster_start_client(cluster.client);
    workload_write(cluster.workload, page, CONTENT_TEXT);
    workload_finish(cluster.workload);
    node_start(cluster.lenders[1]);
    sim->hooks.invariant = count_emptying;
    take_all_back(cluster.lenders[0]);

    /* The page is marked, counted as copied, and forgotten at the old holder. */
    sim_check(sim, client_paging(cluster.client->client)->map.walked_pages <= 3 * MAP_BLOCK_PAGES);
    sim_check(sim, seen.emptying_events <= 16);
    sim_check_equal(sim, inspect_stored_pages(cluster.lenders[0]), 0);
    workload_read(cluster.workload, page);
    workload_finish(cluster.workload);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(reads_keep_half_their_rate_on_a_shared_link, 1),
        SCENARIO(moves_do_not_rest_for_reads_that_they_do_not_slow, 2),
        SCENARIO(a_lender_calls_one_target_at_a_time, 2),
        SCENARIO(a_large_stretch_with_one_page_is_cheap_to_move, 2),
    };

    return scenario_main("pace", scenarios, ARRAY_LEN(scenarios));
}
