/*
 * One random history of every fault, in every mode. Faults overlap, and each round ends them all.
 * tests/sim/truth.c checks the promises meanwhile, and decides which errors have an excuse.
 * tests/sim/patience.c checks that requests end. Some histories have the cache on, and also resize
 * it, flush it and read streams through it. Half have elastic clients, and tests/sim/room.c decides
 * whether a write that fails for lack of room had to.
 */
#include "tests/sim/caching.h"
#include "tests/sim/chaos.h"
#include "tests/sim/cluster.h"
#include "tests/sim/drive.h"
#include "tests/sim/faults.h"
#include "tests/sim/inspect.h"
#include "tests/sim/room.h"
#include "tests/sim/scenario.h"
#include "tests/sim/snapshot.h"
#include "tests/sim/takeover.h"
#include "tests/sim/truth.h"

#include <stdio.h>

/* Four of these end before a pressed lender may take a silent client for dead. */
#define PAUSE_MAX (8 * SECOND)
/* How long the leases of a run that was abandoned stay, where no later run asks for them. */
#define LEASE_TIMEOUT (150 * SECOND)

enum {
    LENDERS_MAX = 5,
    ROUNDS = 6,
    REQUESTS_PER_FAULT = 30,
};

static void page_for_a_while(struct history *history, uint64_t limit_ns)
{
    struct sim *sim = history->sim;

    for (unsigned i = 0; i < history->client_count; i++) {
        if (history->cached)
            caching_stir(history->clients[i]);
        workload_random(history->clients[i]->workload, REQUESTS_PER_FAULT,
                        1U << rng_below(&sim->rng, 7));
    }
    sim_run(sim, chaos_time(sim, limit_ns));
}

/* Another run may have changed any page, so only the bytes that reads return are checked. */
static void expect_losses(struct node *client)
{
    client->may_lose_leases = client->workload->may_fail = true;
    client->workload->watched = false;
}

static void roll_back(struct node *client, const struct snapshot *snapshot)
{
    node_power_off(client);
    snapshot_restore(snapshot, client);
    expect_losses(client);
}

static void start_clone(struct history *history, struct node *client,
                        const struct snapshot *snapshot)
{
    struct node *clone = history->clone;

    clone->client_config = client->client_config;
    clone->client_config.write_timeout_ns = 10 * SECOND; /* there may be no room for it */
    clone->seat = client->seat;
    history->had_clone = true;
    workload_random(snapshot_restore(snapshot, clone), 100, 1U << rng_below(&clone->sim->rng, 5));
    expect_losses(clone);
    expect_losses(client);
}

static void restore(struct history *history, struct node *client, const struct snapshot *snapshot)
{
    if (client->drive || rng_chance(&history->sim->rng, 60))
        roll_back(client, snapshot);
    else
        start_clone(history, client, snapshot);
}

static void end_clone(struct node *clone)
{
    if (!clone || !clone->core)
        return;
    workload_finish(clone->workload);
    node_power_off(clone);
}

/* A client that has verified its copies must know the truth about them again. */
static void watch_if_digested(struct node *client)
{
    struct workload *workload = client->workload;

    if (workload->watched || !client->restored_ns || !snapshot_is_digested(client))
        return;
    for (uint32_t page = 0; page < workload->page_count; page++)
        workload->pages[page].excused = true;
    workload->may_fail = false;
    workload->may_lack_room = true;
    truth_watch(client);
}

static void play_round(struct history *history)
{
    struct sim *sim = history->sim;
    struct node *saved =
        history->restores && rng_chance(&sim->rng, 40) ? any_client(history) : NULL;
    const struct snapshot *snapshot = saved ? snapshot_take(saved) : NULL;

    if (rng_chance(&sim->rng, 70))
        chaos_shake_network(sim);
    else
        sim_calm(sim);
    for (unsigned i = 0; i < history->client_count; i++)
        if (history->clients[i]->drive)
            history->clients[i]->drive->faults.jitter_ns = chaos_time(sim, 100 * MILLISECOND);
    for (unsigned left = 1 + rng_below(&sim->rng, FAULTS_PER_ROUND); left > 0; left--) {
        page_for_a_while(history, 100 * sim->network.latency_ns);
        faults_strike(history);
        if (rng_chance(&sim->rng, 60))
            sim_run(sim, rng_range(&sim->rng, 0, PAUSE_MAX));
        if (snapshot && rng_below(&sim->rng, left) == 0) {
            restore(history, saved, snapshot);
            snapshot = NULL;
        }
    }
    page_for_a_while(history, PAUSE_MAX);
    faults_end(history);
    end_clone(history->clone);
    for (unsigned i = 0; i < history->client_count; i++)
        workload_finish(history->clients[i]->workload);
    for (unsigned i = 0; history->cached && i < history->client_count; i++)
        caching_stream(history->clients[i]);
    sim_run(sim, SECOND + chaos_time(sim, PAUSE_MAX));
    for (unsigned i = 0; !history->had_clone && i < history->client_count; i++)
        watch_if_digested(history->clients[i]);
}

static struct node *add_client(const struct history *history)
{
    static const enum client_mode modes[] = {
        MODE_REMOTE_MIRROR, MODE_REMOTE_MIRROR, MODE_REMOTE_MIRROR, MODE_LOCAL_MIRROR,
        MODE_LOCAL_MIRROR,  MODE_REMOTE,        MODE_REMOTE,        MODE_LOCAL,
    };
    struct sim *sim = history->sim;
    struct node *client = sim_add(sim, NODE_CLIENT);
    struct client_config *config = &client->client_config;

    config->mode = modes[rng_below(&sim->rng, ARRAY_LEN(modes))];
    config->stretch_bytes = rng_range(&sim->rng, 8, 32) * PAGE_BYTES;
    config->size_bytes = rng_range(&sim->rng, 1, 100) * PAGE_BYTES;
    if (history->cached)
        caching_configure(client);
    if (history->elastic && config->mode != MODE_LOCAL && rng_chance(&sim->rng, 80))
        config->reserve_bytes =
            rng_range(&sim->rng, 1, config->size_bytes >> rng_below(&sim->rng, 4));
    client->hurried = true;
    config->spread = rng_chance(&sim->rng, 75);
    /* So that no write gives up, and none that fails has an excuse. */
    config->write_timeout_ns = 3600 * SECOND;
    if (config->mode == MODE_LOCAL_MIRROR || config->mode == MODE_LOCAL ||
        rng_chance(&sim->rng, 50))
        drive_add(client);
    sim_say(client, 1, "* has mode %s, %s leases and %s", client_mode_names[config->mode],
            config->reserve_bytes ? "elastic" : "whole", client->drive ? "a disk" : "no disk");
    return client;
}

/* The most that one copy of everything may lease. */
static uint64_t demand_bytes(const struct history *history)
{
    uint64_t bytes = 0;

    for (unsigned i = 0; i < history->client_count; i++) {
        const struct client_config *config = &history->clients[i]->client_config;

        bytes += config->reserve_bytes
                     ? (config->size_bytes + config->reserve_bytes) / 4 * 5 + 2 * PAGE_BYTES
                     : config->size_bytes;
    }
    return bytes;
}

/*
 * The first two lenders are in different domains, and each has room for one copy of everything, if
 * only just. So the cluster can always heal. The others may be small, and may share any domain.
 */
static void add_lender(struct history *history, unsigned number)
{
    struct sim *sim = history->sim;
    struct node *lender = sim_add(sim, NODE_LENDER);
    struct lender_config *config = &lender->lender_config;
    uint64_t least_bytes = number < 2 ? demand_bytes(history) : PAGE_BYTES;

    lender->whole_only = history->elastic && rng_chance(&sim->rng, 10);
    if (rng_chance(&sim->rng, 50))
        config->lend_max_bytes = rng_range(&sim->rng, least_bytes, demand_bytes(history));
    if (history->restores)
        config->lease_timeout_ns = LEASE_TIMEOUT;
    snprintf(config->domain, sizeof(config->domain), "rack%u",
             number < 2 ? number : rng_below(&sim->rng, 4));
    if (number >= 2 && rng_chance(&sim->rng, 10))
        name_copy(config->domain, any_client(history)->client_config.domain);
}

/* Gives paging and faults time to come between a forward's last page and its report. */
static uint64_t delay_reports(struct sim *sim, const struct message *message)
{
    return message->type == MSG_FORWARDED && rng_chance(&sim->rng, 50)
               ? rng_range(&sim->rng, 0, SECOND)
               : 0;
}

static struct history start_history(struct sim *sim, bool cached)
{
    struct history history = {.sim = sim, .cached = cached, .elastic = rng_chance(&sim->rng, 50)};
    unsigned lender_count = (unsigned)rng_range(&sim->rng, 2, LENDERS_MAX);

    history.client_count =
        1 + (history.elastic ? rng_below(&sim->rng, CLIENTS_MAX) : rng_chance(&sim->rng, 30));
    faults_choose(&history);
    sim->hooks.invariant = room_check;
    sim->network.mtu_bytes = chaos_mtu(sim);
    sim->hooks.delay = delay_reports;
    sim->rationed = sim->seed % 3 == 0;
    history.restores = !cached && rng_chance(&sim->rng, 30);
    for (unsigned i = 0; i < history.client_count; i++) {
        history.clients[i] = add_client(&history);
        if (history.kill_percent)
            takeover_enable(history.clients[i]);
        history.device_bytes += history.clients[i]->client_config.size_bytes;
    }
    for (uint64_t left = rng_range(&sim->rng, 1, 2); left > 0; left--)
        sim_add(sim, NODE_TRADER);
    for (unsigned i = 0; i < lender_count; i++)
        add_lender(&history, i);
    if (history.restores)
        history.clone = sim_add(sim, NODE_CLIENT);
    cluster_start_servers(sim);
    for (unsigned i = 0; i < history.client_count; i++) {
        cluster_start_client(history.clients[i]);
        truth_watch(history.clients[i]);
        history.clients[i]->workload->may_lack_room =
            history.clients[i]->client_config.reserve_bytes;
        if (cached)
            caching_start(history.clients[i]);
        else
            workload_fill(history.clients[i]->workload, CONTENT_TEXT);
    }
    /* After such a leap, ids are used again that a snapshot may still hold. */
    if (!history.restores && rng_chance(&sim->rng, 40)) {
        sim_run(sim, SECOND);
        inspect_age_counters(sim);
    }
    return history;
}

/* Pages that were really lost are written again, and so are those with damage yet to be found. */
static void rewrite_spoilt_pages(struct node *client)
{
    workload_finish(client->workload);
    for (uint32_t page = 0; page < client->workload->page_count; page++)
        if (!client->workload->watched || truth_is_spoilt(client, page))
            workload_write(client->workload, page, CONTENT_TEXT);
    workload_finish(client->workload);
    client->workload->may_fail = false;
}

static void heal(struct node *client)
{
    client->workload->may_lack_room = false;
    workload_verify(client->workload);
    if (client->client_config.cache_limit_bytes) {
        caching_end(client);
        workload_verify(client->workload); /* from the backing store alone */
    }
    rewrite_spoilt_pages(client);
    sim_await(client->sim, inspect_is_home(client), 300 * SECOND);
}

static void play_history(struct sim *sim, bool cached)
{
    struct history history = start_history(sim, cached);

    for (int round = 0; round < ROUNDS; round++)
        play_round(&history);
    sim_calm(sim);
    /* By then every death has been noticed. */
    sim_run(sim, history.restores ? LEASE_TIMEOUT + 5 * SECOND : 5 * SECOND);
    for (unsigned i = 0; i < history.client_count; i++)
        heal(history.clients[i]);
    cluster_check_settles(sim);
}

static void every_promise_holds_and_the_cluster_heals(struct sim *sim)
{
    play_history(sim, false);
}

static void every_promise_holds_with_the_cache_on(struct sim *sim)
{
    play_history(sim, true);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(every_promise_holds_and_the_cluster_heals, 140),
        SCENARIO(every_promise_holds_with_the_cache_on, 20),
    };

    return scenario_main("mixed history", scenarios, ARRAY_LEN(scenarios));
}
