/* Random histories of faults, and a few that chance seldom makes. The cluster must then heal. */
#include "tests/sim/chaos.h"
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"

enum {
    CLIENTS_MAX = 2,
    ROUNDS = 8,
    REQUESTS_PER_ROUND = 80,
};

struct history {
    struct sim *sim;
    struct workload *workloads[CLIENTS_MAX];
    unsigned client_count;
};

static struct node *add_random_client(struct sim *sim)
{
    struct node *client = sim_add(sim, NODE_CLIENT);

    client->client_config.stretch_bytes = rng_range(&sim->rng, 16, 64) * PAGE_BYTES;
    client->client_config.size_bytes = rng_range(&sim->rng, 1, 300) * PAGE_BYTES;
    client->client_config.spread = rng_chance(&sim->rng, 75);
    /* So that no write gives up during a run of outages, and no error has an excuse. */
    client->client_config.write_timeout_ns = 3600 * SECOND;
    return client;
}

static struct history start_history(struct sim *sim)
{
    struct history history = {.sim = sim, .client_count = 1 + rng_below(&sim->rng, CLIENTS_MAX)};

    sim->network.mtu_bytes = chaos_mtu(sim);
    chaos_shake_network(sim);
    for (uint64_t left = rng_range(&sim->rng, 1, 3); left > 0; left--)
        sim_add(sim, NODE_TRADER);
    for (uint64_t left = rng_range(&sim->rng, 1, 4); left > 0; left--)
        sim_add(sim, NODE_LENDER);
    cluster_start_servers(sim);
    for (unsigned i = 0; i < history.client_count; i++)
        history.workloads[i] = cluster_start_client(add_random_client(sim));
    return history;
}

static void play_round(struct history *history, void (*fault)(struct sim *sim))
{
    struct sim *sim = history->sim;

    chaos_shake_network(sim);
    for (unsigned i = 0; i < history->client_count; i++)
        workload_random(history->workloads[i], REQUESTS_PER_ROUND, 1U << rng_below(&sim->rng, 9));
    for (unsigned left = rng_below(&sim->rng, 4); left > 0; left--) {
        sim_run(sim, chaos_time(sim, 100 * sim->network.latency_ns));
        fault(sim);
    }
    for (unsigned i = 0; i < history->client_count; i++)
        workload_finish(history->workloads[i]);
}

static void play(struct sim *sim, void (*fault)(struct sim *sim))
{
    struct history history = start_history(sim);

    for (int round = 0; round < ROUNDS; round++)
        play_round(&history, fault);
    cluster_check_settles(sim);
}

static void any_fault(struct sim *sim)
{
    unsigned roll = rng_below(&sim->rng, 10);

    if (roll < 3)
        chaos_reset(sim);
    else if (roll < 7)
        chaos_outage(sim, 30 * SECOND);
    else if (roll < 8)
        chaos_restart_trader(sim, 30 * SECOND);
    else
        sim->network.mtu_bytes = chaos_mtu(sim);
}

static void datagram_faults_and_resets_lose_nothing(struct sim *sim)
{
    play(sim, chaos_reset);
}

static void outages_lose_nothing(struct sim *sim)
{
    play(sim, any_fault);
}

/* Lets time pass under paging and faults, while a lender wants its memory. */
static void meanwhile(struct sim *sim)
{
    sim_run(sim, chaos_time(sim, 100 * sim->network.latency_ns));
    if (rng_chance(&sim->rng, 50))
        any_fault(sim);
    sim_run(sim, chaos_time(sim, 2 * SECOND));
}

static void revoke_for_a_while(struct node *lender)
{
    struct sim *sim = lender->sim;
    struct revoke_order wanted = {0};
    struct recall order;

    if (rng_chance(&sim->rng, 50))
        wanted.amount_bytes = rng_range(&sim->rng, 1, MIB);
    order = recall_give(lender, wanted);
    meanwhile(sim);
    sim_check_equal(sim, recall_progress(order).dropped_bytes, 0);
    recall_end(order);
    sim_check(sim, recall_resume(lender) == 0);
}

static void squeeze_for_a_while(struct node *lender)
{
    uint64_t used_bytes = lender->used_bytes;

    lender->used_bytes = lender->total_bytes;
    if (rng_chance(&lender->sim->rng, 50)) {
        lender_check_memory(lender->lender);
        node_wake(lender);
    }
    meanwhile(lender->sim);
    lender->used_bytes = used_bytes;
}

static void take_memory_back(struct sim *sim)
{
    struct node *lender = chaos_node(sim, NODE_LENDER);

    if (rng_chance(&sim->rng, 70))
        revoke_for_a_while(lender);
    else
        squeeze_for_a_while(lender);
}

static void revocations_lose_nothing(struct sim *sim)
{
    play(sim, take_memory_back);
}

static void crash_during_revocation(struct sim *sim)
{
    struct node *revoker = chaos_node(sim, NODE_LENDER), *victim = chaos_node(sim, NODE_LENDER);
    struct recall order = recall_give(revoker, EVERYTHING);

    sim_run(sim, chaos_time(sim, 200 * sim->network.latency_ns));
    chaos_crash(victim);
    sim_run(sim, chaos_time(sim, 10 * SECOND));
    node_start(victim);
    meanwhile(sim);
    if (victim != revoker) {
        recall_end(order);
        sim_check(sim, recall_resume(revoker) == 0);
    }
}

/* Pages are lost here, so errors are excused. Wrong bytes never are. */
static void crashes_amid_revocations_corrupt_nothing(struct sim *sim)
{
    struct history history = start_history(sim);

    for (unsigned i = 0; i < history.client_count; i++)
        history.workloads[i]->may_fail = true;
    for (int round = 0; round < ROUNDS; round++)
        play_round(&history, crash_during_revocation);
    sim_calm(sim);
    sim_run(sim, 30 * SECOND);
    for (unsigned i = 0; i < history.client_count; i++) {
        workload_verify(history.workloads[i]);
        history.workloads[i]->may_fail = false;
        workload_fill(history.workloads[i], CONTENT_TEXT);
    }
    cluster_check_settles(sim);
}

static uint64_t trace_of(uint64_t seed)
{
    struct sim *sim = sim_new(seed);
    uint64_t trace;

    play(sim, take_memory_back);
    trace = sim->trace;
    sim_free(sim);
    return trace;
}

static void a_seed_replays_exactly(struct sim *sim)
{
    play(sim, take_memory_back);
    sim_check_equal(sim, trace_of(sim->seed), sim->trace);
    sim_check(sim, trace_of(sim->seed + 1) != sim->trace);
}

static void resets_while_starting_leak_no_lease(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 3);

    sim->network.jitter_ns = 50 * MICROSECOND;
    cluster_start_servers(sim);
    node_start(cluster.client);
    for (int i = 0; i < 3; i++) {
        for (unsigned steps = rng_below(&sim->rng, 60); steps > 0; steps--)
            sim_step(sim, NEVER);
        sim_reset_connections(cluster.client, cluster.lenders[rng_below(&sim->rng, 3)]);
    }
    sim_await(sim, client_phase(cluster.client->client) != CLIENT_STARTING, 11 * SECOND);
    cluster.workload = workload_new(cluster.client);
    workload_fill(cluster.workload, CONTENT_TEXT);
    cluster_check_settles(sim);
}

/* Its pages are lost with it. They must read as errors, never as zeros, until written again. */
static void a_restarted_lender_fails_only_its_own_pages(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *victim = cluster.lenders[0];
    uint64_t lost_pages;

    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_MIXED);
    lost_pages = inspect_leased_bytes(victim) / PAGE_BYTES;
    chaos_crash(victim);
    sim_run(sim, chaos_time(sim, 30 * SECOND));
    node_start(victim);

    cluster.workload->may_fail = true;
    workload_verify(cluster.workload);
    sim_check(sim, lost_pages > 0);
    sim_check_equal(sim, cluster.workload->errors, lost_pages);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_FAILED);

    cluster.workload->may_fail = false;
    workload_fill(cluster.workload, CONTENT_MIXED);
    workload_verify(cluster.workload);
}

static void a_long_outage_fails_writes_and_only_delays_reads(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct workload *workload;

    cluster_start(&cluster);
    workload = cluster.workload;
    workload_fill(workload, CONTENT_MIXED);
    sim_isolate(cluster.lenders[0], sim->seed % 2 ? CUT_UDP : CUT_ALL);
    workload_read(workload, 0);
    workload_write(workload, 1, CONTENT_MIXED);
    sim_run(sim, cluster.client->client_config.write_timeout_ns - SECOND);
    workload->pages[1].excused = true;
    sim_run(sim, 2 * SECOND);
    sim_check(sim, workload->pages[0].busy && workload->pages[1].error < 0);

    sim_calm(sim);
    workload_verify(workload);
    sim_check_equal(sim, workload->errors, 1);
}

struct held_datagram {
    size_t size;
    uint8_t bytes[RPP_DATAGRAM_MAX];
};

static bool hold_first_write_and_lose_all(struct sim *sim, const struct packet *packet)
{
    struct held_datagram *held = sim->hooks.user;

    if (held->size == 0 && packet_find(packet, RECORD_WRITE)) {
        held->size = packet->size;
        memcpy(held->bytes, packet->bytes, packet->size);
    }
    return false;
}

/*
 * The client gives up on a window of writes, and makes them again a few at a time. So some of the
 * first ones' slots are never used again, and only their versions show that they are stale.
 */
static void an_abandoned_write_that_arrives_late_does_no_harm(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct held_datagram held = {0};

    cluster_start(&cluster);
    sim->hooks = (struct hooks){.packet = hold_first_write_and_lose_all, .user = &held};
    for (uint32_t page = 0; page < 16; page++)
        workload_write(cluster.workload, page, CONTENT_TEXT);
    sim_run(sim, cluster.client->client_config.dead_after_ns + 100 * MILLISECOND);
    sim->hooks = (struct hooks){0};
    workload_finish(cluster.workload);

    sim->traffic = (struct traffic){0};
    sim_inject(cluster.client, cluster.lenders[0], held.bytes, held.size);
    sim_await(sim, sim->traffic.records[RECORD_ACK] > 0, MILLISECOND);
    workload_verify(cluster.workload);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(datagram_faults_and_resets_lose_nothing, 100),
        SCENARIO(outages_lose_nothing, 100),
        SCENARIO(revocations_lose_nothing, 60),
        SCENARIO(crashes_amid_revocations_corrupt_nothing, 40),
        SCENARIO(a_seed_replays_exactly, 3),
        SCENARIO(resets_while_starting_leak_no_lease, 50),
        SCENARIO(a_restarted_lender_fails_only_its_own_pages, 10),
        SCENARIO(a_long_outage_fails_writes_and_only_delays_reads, 4),
        SCENARIO(an_abandoned_write_that_arrives_late_does_no_harm, 4),
    };

    return scenario_main("random histories", scenarios, ARRAY_LEN(scenarios));
}
