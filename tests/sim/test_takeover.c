/* A successor takes over from a client's process. test_takeover_sweep.c tries every moment. */
#include "rpclient/core/placement/placement.h"
#include "tests/sim/caching.h"
#include "tests/sim/cluster.h"
#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/scenario.h"
#include "tests/sim/snapshot.h"
#include "tests/sim/takeover.h"
#include "tests/sim/truth.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static struct cluster add(struct sim *sim, enum client_mode mode)
{
    struct cluster cluster = cluster_add(sim, 3);
    struct client_config *config = &cluster.client->client_config;

    config->mode = mode;
    config->size_bytes = 256 * KIB;
    config->stretch_bytes = 64 * KIB;
    config->cache_limit_bytes = 2 * MIB;
    if (config_needs(config).disk)
        drive_add(cluster.client);
    takeover_enable(cluster.client);
    return cluster;
}

static struct cluster start(struct sim *sim, enum client_mode mode)
{
    struct cluster cluster = add(sim, mode);

    cluster_start(&cluster);
    truth_watch(cluster.client);
    workload_fill(cluster.workload, CONTENT_MIXED);
    return cluster;
}

static enum client_mode any_mode(const struct sim *sim)
{
    return (enum client_mode)(sim->seed % (MODE_LOCAL + 1));
}

static void stay_healthy(struct sim *sim)
{
    const struct node *client = sim->hooks.user;

    sim_check_equal(sim, client_health(client->client), HEALTH_HEALTHY);
}

static void forbid_placement(struct node *to, const struct message *message)
{
    sim_check(to->sim, message->type != MSG_LOOKUP && message->type != MSG_LIST &&
                           message->type != MSG_LEASE && message->type != MSG_RELEASE &&
                           message->type != MSG_FORWARD);
}

static void takeovers_cause_no_stir(struct sim *sim)
{
    struct cluster cluster = start(sim, any_mode(sim));

    sim->hooks = (struct hooks){
        .message = forbid_placement, .invariant = stay_healthy, .user = cluster.client};
    for (int i = 0; i < 20; i++) {
        workload_random(cluster.workload, 20, 8);
        sim_run(sim, rng_range(&sim->rng, 0, (4 * SECOND) >> rng_below(&sim->rng, 18)));
        takeover_now(cluster.client);
    }
    workload_finish(cluster.workload);
    sim_run(sim, 5 * SECOND);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_INFO, ""), 0);
    sim->hooks = (struct hooks){0};
    cluster_check_settles(sim);
}

static void the_pause_is_a_few_round_trips(struct sim *sim)
{
    struct cluster cluster = start(sim, MODE_REMOTE_MIRROR);

    workload_read(cluster.workload, 0);
    workload_write(cluster.workload, 63, CONTENT_RANDOM);
    takeover_now(cluster.client);
    sim_check(sim, client_paging(cluster.client->client)->stretches[0].unchecked);
    sim_await(sim, cluster.workload->in_flight == 0, 8 * sim->network.latency_ns);
}

static void a_lender_that_dies_with_the_predecessor_is_replaced(struct sim *sim)
{
    struct cluster cluster = start(sim, MODE_REMOTE_MIRROR);

    node_power_off(cluster.lenders[0]);
    workload_random(cluster.workload, 50, 16);
    takeover_now(cluster.client);
    sim_await(sim, cluster.workload->in_flight == 0, 2500 * MILLISECOND);
    cluster_check_settles(sim);
}

static void settings_and_counters_carry_over(struct sim *sim)
{
    struct cluster cluster = start(sim, MODE_REMOTE);
    struct node *node = cluster.client;
    uint64_t started_ns = client_paging(node->client)->context->started_ns;
    struct qos qos = {MILLISECOND, QOS_PERIOD_DEFAULT, true};

    caching_resize(node, 3);
    cache_set_policy(client_cache(node->client), POLICY_FIFO);
    cache_set_prefetch(client_cache(node->client), false);
    sim_check(sim, client_change_qos(node->client, &qos, sim->now) == 0);
    sim_run(sim, SECOND);
    takeover_now(node);
    takeover_now(node);

    struct cache_status cache = cache_status(client_cache(node->client));

    sim_check_equal(sim, cache.budget_bytes, MIB + 768 * KIB);
    sim_check(sim, cache.policy == POLICY_FIFO && !cache.prefetch);
    sim_check(sim, client_qos(node->client).slice_ns == qos.slice_ns);
    sim_check(sim, client_qos(node->client).no_spare);
    sim_check_equal(sim, client_paging(node->client)->context->started_ns, started_ns);
    sim_check_equal(sim, client_paging(node->client)->stats.writes, cluster.workload->page_count);
    sim_check_equal(sim, client_paging(node->client)->map.used_pages, cluster.workload->page_count);
}

static void dirty_pages_are_written_out_and_memory_goes_back(struct sim *sim)
{
    struct cluster cluster = start(sim, any_mode(sim));
    struct stat file;

    caching_resize(cluster.client, 4);
    workload_fill(cluster.workload, CONTENT_RANDOM);
    sim_check(sim, caching_dirty_pages(cluster.client) > 0);
    takeover_now(cluster.client);
    sim_await(sim, caching_dirty_pages(cluster.client) == 0, 100 * MILLISECOND);
    caching_end(cluster.client);
    sim_check(sim, fstat(cluster.client->estate->cache.fd, &file) == 0 && file.st_blocks == 0);
    cluster_check_settles(sim);
}

static bool forbid_datagrams(struct sim *sim, const struct packet *packet)
{
    sim_check(sim, packet->from != sim->hooks.user);
    return true;
}

/* It has requests in flight, and replies and a backlog waiting for it. */
static void a_frozen_predecessor_does_no_harm_when_it_thaws(struct sim *sim)
{
    struct cluster cluster = start(sim, sim->seed % 2 ? MODE_REMOTE : MODE_REMOTE_MIRROR);
    struct node *old = cluster.client, *successor = sim_add(sim, NODE_CLIENT);

    caching_resize(old, sim->seed / 2 % 2);
    workload_random(cluster.workload, 400, 16);
    sim_run(sim, rng_range(&sim->rng, 0, MILLISECOND));
    node_freeze(old);
    takeover_beside(old, successor);
    sim_run(sim, rng_range(&sim->rng, 0, SECOND >> rng_below(&sim->rng, 20)));

    sim->hooks = (struct hooks){.packet = forbid_datagrams, .user = old};
    takeover_doom(old, 0, DOOM_ANY_STORE);
    node_thaw(old);
    node_wake(old);
    cache_set_policy(client_cache(old->client), POLICY_MRU);
    sim_check(sim, cache_prepare(client_cache(old->client), 0, false) == -EBUSY);
    sim_run(sim, 5 * SECOND);
    sim_check(sim, client_is_superseded(old->client) && !client_is_superseded(successor->client));
    client_stop(old->client, sim->now);
    sim_check(sim, !old->muted && old->estate->takeovers == 0);
    node_kill(old);

    workload_finish(cluster.workload);
    caching_end(successor);
    cluster_check_settles(sim);
}

/* As far as the lender can tell, the session has lasted for days. */
static void a_long_session_is_not_taken_for_a_rollback(struct sim *sim)
{
    struct cluster cluster = start(sim, MODE_REMOTE_MIRROR);

    for (uint64_t left = rng_below(&sim->rng, 40); left > 0; left--) {
        list_for_each (at, &client_paging(cluster.client->client)->open_sessions)
            container_of(at, struct session, link)->requester.link.sent_sequence += 1U << 28;
        sim_run(sim, 3 * SECOND);
    }
    takeover_now(cluster.client);
    cluster_check_settles(sim);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_ERROR, ""), 0);
}

/* The other run has either written a page, or only started a new session. */
static void a_rollback_is_noticed_after_a_takeover(struct sim *sim)
{
    struct cluster cluster = start(sim, MODE_REMOTE_MIRROR);
    const struct snapshot *snapshot = snapshot_take(cluster.client);

    if (sim->seed % 2)
        workload_write(cluster.workload, 5, CONTENT_RANDOM);
    else
        takeover_now(cluster.client);
    sim_run(sim, SECOND);
    node_power_off(cluster.client);
    cluster.workload = snapshot_restore(snapshot, cluster.client);
    workload_write(cluster.workload, 5, CONTENT_RANDOM);
    takeover_now(cluster.client);
    sim_await(sim, snapshot_is_digested(cluster.client), 30 * SECOND);
    takeover_now(cluster.client);
    sim_check_equal(sim, client_placement(cluster.client->client)->run.rollbacks, 1);
    cluster_check_settles(sim);
    sim_check_equal(sim, cluster.workload->errors, 0);
}

/* Most of a file is zeros that nobody reads, so aim near a byte that is not. */
static size_t pick_place(struct sim *sim, const struct shared_file *file)
{
    static uint8_t page[PAGE_BYTES];
    size_t place = 0, seen = 0;

    for (off_t at = 0; (at = lseek(file->fd, at, SEEK_DATA)) >= 0; at += PAGE_BYTES) {
        size_t start = rng_below(&sim->rng, PAGE_BYTES), step = 0;

        sim_check(sim, pread(file->fd, page, PAGE_BYTES, at) == PAGE_BYTES);
        while (step < PAGE_BYTES && !page[(start + step) % PAGE_BYTES])
            step++;
        if (step < PAGE_BYTES && rng_below(&sim->rng, ++seen) == 0)
            place = (size_t)at + (start + step) % PAGE_BYTES;
    }
    return place;
}

static void damage_file(struct sim *sim, const struct shared_file *file, size_t place)
{
    static uint8_t bytes[2 * PAGE_BYTES];
    size_t size = min_u64(1U << rng_below(&sim->rng, 14), file->size - place);
    unsigned kind = rng_below(&sim->rng, 3);

    sim_check(sim, pread(file->fd, bytes, size, (off_t)place) == (ssize_t)size);
    if (kind == 0)
        bytes[0] ^= (uint8_t)(1U << rng_below(&sim->rng, 8));
    else if (kind == 1)
        memset(bytes, 0, size);
    else
        rng_fill(&sim->rng, bytes, size);
    sim_check(sim, pwrite(file->fd, bytes, size, (off_t)place) == (ssize_t)size);
}

static void damage_anything(struct node *client)
{
    struct sim *sim = client->sim;
    const struct estate *estate = client->estate;
    const struct page_map *map = &client_paging(client->client)->map;
    const uint8_t *parts[] = {
        (uint8_t *)map->entries + rng_below(&sim->rng, map->pages * sizeof(*map->entries)),
        (uint8_t *)map->summaries + rng_below(&sim->rng, 4 * sizeof(*map->summaries)),
    };
    unsigned kind = rng_below(&sim->rng, 5);
    const struct shared_file *file = kind == 4 ? &estate->cache : &estate->state;

    damage_file(sim, file, kind < 2 ? (size_t)(parts[kind] - file->at) : pick_place(sim, file));
}

static void damage_gives_errors_and_never_wrong_bytes(struct sim *sim)
{
    struct cluster cluster = start(sim, any_mode(sim));
    struct workload *workload = cluster.workload;

    caching_resize(cluster.client, rng_below(&sim->rng, 3));
    for (uint32_t page = 0; page < 16; page++)
        workload_discard(workload, page);
    workload_finish(workload);
    workload_random(workload, rng_below(&sim->rng, 100), 8);
    sim_run(sim, rng_range(&sim->rng, 0, MILLISECOND));
    workload->watched = false;
    workload->may_fail = true;
    cluster.client->estate->tamper = damage_anything;
    takeover_now(cluster.client);
    if (!cluster.client->client) {
        sim_check(sim, strstr(cluster.client->estate->refusal, "damaged"));
        return;
    }
    workload_verify(workload);
    caching_trim(cluster.client);
    workload_finish(workload);
    workload->may_fail = false;
    workload_fill(workload, CONTENT_TEXT);
    caching_end(cluster.client);
    workload_verify(workload);
    sim_await(sim, inspect_is_home(cluster.client), 60 * SECOND);
}

static void wipe_an_entry(struct node *client)
{
    client_paging(client->client)->map.entries[20] = (struct page_entry){0};
}

static void a_wiped_entry_is_a_lost_page_and_not_zeros(struct sim *sim)
{
    struct cluster cluster = start(sim, any_mode(sim));

    cluster.workload->watched = false;
    cluster.workload->pages[20].excused = true;
    cluster.client->estate->tamper = wipe_an_entry;
    takeover_now(cluster.client);
    sim_run(sim, SECOND);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_FAILED);
    sim_check(sim, strstr(client_cause(cluster.client->client), "page map of stretch 1"));
    workload_verify(cluster.workload);
    sim_check_equal(sim, cluster.workload->errors, 1);
}

static void change_nothing(struct node *client)
{
    (void)client;
}

static void a_successor_refuses_what_it_cannot_go_on_with(struct sim *sim)
{
    struct cluster cluster = start(sim, MODE_REMOTE);

    if (sim->seed % 2)
        cluster.client->client_config.mode = MODE_REMOTE_MIRROR;
    else
        client_stop(cluster.client->client, sim->now);
    cluster.client->estate->tamper = change_nothing;
    takeover_now(cluster.client);
    sim_check(sim, !cluster.client->client);
    sim_check(sim, strstr(cluster.client->estate->refusal, sim->seed % 2 ? "mode" : "stopping"));
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(takeovers_cause_no_stir, 8),
        SCENARIO(the_pause_is_a_few_round_trips, 2),
        SCENARIO(a_lender_that_dies_with_the_predecessor_is_replaced, 4),
        SCENARIO(settings_and_counters_carry_over, 2),
        SCENARIO(dirty_pages_are_written_out_and_memory_goes_back, 8),
        SCENARIO(a_frozen_predecessor_does_no_harm_when_it_thaws, 16),
        SCENARIO(a_long_session_is_not_taken_for_a_rollback, 6),
        SCENARIO(a_rollback_is_noticed_after_a_takeover, 6),
        SCENARIO(damage_gives_errors_and_never_wrong_bytes, 200),
        SCENARIO(a_wiped_entry_is_a_lost_page_and_not_zeros, 4),
        SCENARIO(a_successor_refuses_what_it_cannot_go_on_with, 2),
    };

    return scenario_main("takeover", scenarios, ARRAY_LEN(scenarios));
}
