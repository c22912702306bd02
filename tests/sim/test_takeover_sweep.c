/* Short stories, each played again and again, with the client killed one store later each time. */
#include "rpclient/core/placement/placement.h"
#include "rpsrvd/core/context.h"
#include "tests/sim/caching.h"
#include "tests/sim/cluster.h"
#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"
#include "tests/sim/snapshot.h"
#include "tests/sim/takeover.h"
#include "tests/sim/truth.h"

#include <stdio.h>

enum {
    PAGES = 6,
    /* An event with more is listing a cache's free blocks, and is only sampled from there on. */
    STORES_TRIED_EACH = 160,
};

struct story {
    enum client_mode mode;
    unsigned lenders;
    bool cached;
    void (*begin)(struct cluster *cluster); /* the kills come after this */
    uint64_t length_ns;
    void (*end)(struct cluster *cluster); /* or NULL */
};

/* Where to kill: counted within an event, since watching is slow. */
struct point {
    uint64_t event, store;
};

static struct cluster set_stage(uint64_t seed, const struct story *story)
{
    struct cluster cluster = cluster_add(sim_new(seed), story->lenders);
    struct client_config *config = &cluster.client->client_config;

    config->mode = story->mode;
    config->size_bytes = (uint64_t)PAGES * PAGE_BYTES;
    config->stretch_bytes = config->size_bytes / 2;
    config->cache_limit_bytes = story->cached ? CACHE_MIN_BYTES : 0;
    if (config_needs(config).disk)
        drive_add(cluster.client);
    takeover_enable(cluster.client);
    if (story->mode == MODE_REMOTE)
        cluster_start_on_first(&cluster);
    else
        cluster_start(&cluster);
    truth_watch(cluster.client);
    workload_fill(cluster.workload, CONTENT_TEXT);
    sim_run(cluster.sim, 10 * MILLISECOND);
    if (story->cached)
        caching_resize(cluster.client, 1);
    story->begin(&cluster);
    return cluster;
}

static void check_ending(struct cluster *cluster, const struct story *story)
{
    workload_finish(cluster->workload);
    if (story->end)
        story->end(cluster);
    workload_verify(cluster->workload);
    if (story->cached)
        caching_end(cluster->client);
    cluster_check_settles(cluster->sim);
}

static uint64_t next_store(uint64_t store)
{
    return store < STORES_TRIED_EACH ? store + 1 : 2 * store;
}

/* Kills at `point`, or moves it on to the next store that there is. False if there is none. */
static bool play_until_killed(struct cluster *cluster, uint64_t length_ns, struct point *point)
{
    struct sim *sim = cluster->sim;
    uint64_t end_ns = sim->now + length_ns;

    for (uint64_t event = 0; event < point->event; event++)
        sim_step(sim, end_ns);
    for (;; *point = (struct point){point->event + 1, 0}) {
        takeover_doom(cluster->client, point->store, DOOM_ANY_STORE);

        bool more = sim_step(sim, end_ns);

        takeover_reprieve(cluster->client);
        if (cluster->client->estate->takeovers > 0 || !more)
            return more;
    }
}

static void sweep(struct sim *sim, struct story story)
{
    struct point point = {0};
    unsigned kills = 0;

    for (bool more = true; more; point.store = next_store(point.store)) {
        struct cluster cluster = set_stage(sim->seed, &story);

        more = play_until_killed(&cluster, story.length_ns, &point);
        kills += more;
        check_ending(&cluster, &story);
        sim_free(cluster.sim);
    }
    printf("killed at %u stores\n", kills);
    sim_check(sim, kills > 0);
}

static void change_pages(struct cluster *cluster)
{
    workload_write(cluster->workload, 0, CONTENT_TEXT);
    workload_discard(cluster->workload, 1);
    workload_write(cluster->workload, 4, CONTENT_ZERO);
}

/* The second stretch becomes empty, which lets a trim skip it. */
static void change_and_empty(struct cluster *cluster)
{
    change_pages(cluster);
    workload_discard(cluster->workload, 3);
    workload_discard(cluster->workload, 5);
}

static void check_silence(struct cluster *cluster)
{
    sim_run(cluster->sim, 5 * SECOND);
    sim_check_equal(cluster->sim, node_logged(cluster->client, LEVEL_INFO, ""), 0);
}

static void during_writes_and_discards(struct sim *sim)
{
    sweep(sim, (struct story){MODE_REMOTE_MIRROR, 2, false, change_and_empty, 10 * MILLISECOND,
                              check_silence});
}

/* Whichever process runs when an order arrives must be ready for what comes of it. */
static void check_order_is_known(struct node *to, const struct message *message)
{
    const struct node *client = to->sim->hooks.user;
    const struct placement *placement = client->client ? client_placement(client->client) : NULL;

    if (placement && message->type == MSG_LEASE)
        sim_check(to->sim, peer_find(placement, lender_context(to->lender)->incarnation));
    if (!placement || message->type != MSG_FORWARD)
        return;
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        const struct stretch *stretch = &placement->paging->stretches[i];

        if (stretch->holders[0].lease == message->lease)
            sim_check(to->sim, stretch->fill.kind == FILL_FORWARD || stretch->unsettled);
    }
}

static void revoke_first_lender(struct cluster *cluster)
{
    cluster->sim->hooks = (struct hooks){.message = check_order_is_known, .user = cluster->client};
    recall_give(cluster->lenders[0], EVERYTHING);
    workload_discard(cluster->workload, 1);
}

static void check_moved(struct cluster *cluster)
{
    sim_await(cluster->sim, inspect_leased_bytes(cluster->lenders[0]) == 0, 5 * SECOND);
}

static void during_a_revocation(struct sim *sim)
{
    sweep(sim, (struct story){MODE_REMOTE, 2, false, revoke_first_lender, SECOND, check_moved});
}

static void read_a_damaged_page(struct cluster *cluster)
{
    workload_read(cluster->workload, 0);
    workload_finish(cluster->workload);
    sim_check(cluster->sim, truth_damage(cluster->client, 0, cluster->lenders[0]));
    workload_read(cluster->workload, 0);
}

static void check_mended(struct cluster *cluster)
{
    sim_await(cluster->sim, truth_copies(cluster->client, 0) == 2, 5 * SECOND);
}

static void during_a_repair(struct sim *sim)
{
    sweep(sim,
          (struct story){MODE_LOCAL_MIRROR, 1, false, read_a_damaged_page, SECOND, check_mended});
}

/* Page 0 is rewritten while the drive has yet to take it, and page 2 is only in the buffer. */
static void write_behind_the_drive(struct cluster *cluster)
{
    workload_write(cluster->workload, 0, CONTENT_TEXT);
    workload_write(cluster->workload, 2, CONTENT_RANDOM);
    workload_finish(cluster->workload);
    change_pages(cluster);
}

static void with_pages_in_the_disks_buffer(struct sim *sim)
{
    sweep(sim,
          (struct story){MODE_LOCAL, 0, false, write_behind_the_drive, 10 * MILLISECOND, NULL});
}

static void dirty_the_cache(struct cluster *cluster)
{
    for (uint32_t page = 0; page < 3; page++)
        workload_write(cluster->workload, page, CONTENT_TEXT);
    workload_finish(cluster->workload);
}

static void change_and_flush(struct cluster *cluster)
{
    dirty_the_cache(cluster);
    workload_write(cluster->workload, 0, CONTENT_TEXT);
    workload_discard(cluster->workload, 1);
    workload_flush(cluster->workload);
}

static void with_dirty_pages_in_the_cache(struct sim *sim)
{
    sweep(sim, (struct story){MODE_REMOTE, 1, true, change_and_flush, 10 * MILLISECOND, NULL});
}

/* The first run only takes the free blocks off their list. */
static void turn_the_cache_off(struct cluster *cluster)
{
    dirty_the_cache(cluster);
    caching_resize(cluster->client, 0);
    sim_step(cluster->sim, cluster->sim->now);
}

static void while_the_cache_shrinks(struct sim *sim)
{
    sweep(sim, (struct story){MODE_REMOTE, 1, true, turn_the_cache_off, 10 * MILLISECOND, NULL});
}

static void roll_back(struct cluster *cluster)
{
    const struct snapshot *snapshot = snapshot_take(cluster->client);

    workload_write(cluster->workload, 0, CONTENT_TEXT);
    workload_finish(cluster->workload);
    node_power_off(cluster->client);
    cluster->workload = snapshot_restore(snapshot, cluster->client);
    takeover_now(cluster->client);
    cluster->client->estate->takeovers = 0;
}

static void check_noticed(struct cluster *cluster)
{
    sim_await(cluster->sim, snapshot_is_digested(cluster->client), 30 * SECOND);
    for (uint32_t page = 1; page < PAGES; page++)
        cluster->workload->pages[page].excused = false;
    workload_write(cluster->workload, 0, CONTENT_TEXT);
}

static void while_it_learns_of_a_rollback(struct sim *sim)
{
    sweep(sim, (struct story){MODE_REMOTE, 1, false, roll_back, 10 * MILLISECOND, check_noticed});
}

/* The predecessor dies at one of its first stores, so that there is something to put right. */
static void during_the_takeover_itself(struct sim *sim)
{
    struct story story = {MODE_LOCAL_MIRROR, 1, sim->seed % 8 == 0, change_and_flush, SECOND, NULL};
    uint64_t first_death = rng_below(&sim->rng, 40);
    bool more = true;

    for (uint64_t store = 0; more; store += 1 + store / 4) {
        struct cluster cluster = set_stage(sim->seed, &story);

        cluster.client->estate->resume_stores = store;
        takeover_doom(cluster.client, first_death, DOOM_ANY_STORE);
        sim_run(cluster.sim, story.length_ns);
        /* How many stores a story makes depends on the compiler. */
        if (cluster.client->estate->takeovers == 0)
            takeover_now(cluster.client);
        more = cluster.client->estate->resumes_killed > 0 && store < 1500;
        check_ending(&cluster, &story);
        sim_free(cluster.sim);
    }
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(during_writes_and_discards, 1),
        SCENARIO(during_a_revocation, 1),
        SCENARIO(during_a_repair, 1),
        SCENARIO(with_pages_in_the_disks_buffer, 1),
        SCENARIO(with_dirty_pages_in_the_cache, 1),
        SCENARIO(while_the_cache_shrinks, 1),
        SCENARIO(while_it_learns_of_a_rollback, 1),
        SCENARIO(during_the_takeover_itself, 8),
    };

    return scenario_main("a kill at every store", scenarios, ARRAY_LEN(scenarios));
}
