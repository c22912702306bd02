/* Stretches move from lender to lender while the client pages, and while things go wrong. */
#include "tests/sim/chaos.h"
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"

#define LEASE_TIMEOUT_NS (40 * SECOND)

enum {
    STRETCHES = 2,
    STRETCH_PAGES = 4,
};

static bool count_units_between_lenders(struct sim *sim, const struct packet *packet)
{
    uint64_t *units = sim->hooks.user;

    for (unsigned i = 0; i < packet->record_count; i++) {
        if (packet->from->kind == NODE_CLIENT || packet->to->kind == NODE_CLIENT)
            sim_check_equal(sim, packet->records[i].count, 0);
        *units += packet->records[i].count;
    }
    return true;
}

static void pages_do_not_pass_through_the_client(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 3);
    uint64_t units = 0;

    cluster_start_on_first(&cluster);
    sim->hooks = (struct hooks){.packet = count_units_between_lenders, .user = &units};
    recall_complete(recall_give(cluster.lenders[0], EVERYTHING), SECOND);
    sim->hooks = (struct hooks){0};
    sim_check(sim, units >= cluster.workload->page_count);
    sim_check_equal(sim, inspect_leased_bytes(cluster.lenders[0]), 0);
    sim_check_equal(sim, inspect_stored_bytes(cluster.lenders[0]), 0);
    cluster_check_settles(sim);
}

/* Pages without a pause until the order is met. */
static void complete_under_load(struct cluster *cluster, struct recall order)
{
    struct sim *sim = cluster->sim;
    uint64_t end = sim->now + 600 * SECOND;

    for (unsigned bursts = 0; bursts < 20 && !recall_done(order); bursts++) {
        workload_random(cluster->workload, 100, 1U << rng_below(&sim->rng, 8));
        workload_finish(cluster->workload);
    }
    recall_complete(order, excess(end, sim->now));
}

static void writes_and_trims_race_an_offload(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster.client->client_config.size_bytes = rng_range(&sim->rng, 1, 128) * PAGE_BYTES;
    sim->network.mtu_bytes = chaos_mtu(sim);
    cluster_start_on_first(&cluster);
    if (sim->seed % 4)
        chaos_shake_network(sim);
    for (unsigned move = 0; move < 3; move++) {
        complete_under_load(&cluster, recall_give(cluster.lenders[move % 2], EVERYTHING));
        sim_check(sim, recall_resume(cluster.lenders[move % 2]) == 0);
    }
    cluster_check_settles(sim);
}

/* Each may at first be chosen to take the other's stretches. */
static void two_lenders_revoke_at_once(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 3);
    struct recall first, second;

    cluster_start(&cluster);
    workload_fill(cluster.workload, CONTENT_MIXED);
    if (sim->seed % 2)
        chaos_shake_network(sim);
    workload_random(cluster.workload, 200, 16);
    first = recall_give(cluster.lenders[0], EVERYTHING);
    sim_run(sim, chaos_time(sim, 40 * sim->network.latency_ns));
    second = recall_give(cluster.lenders[1], EVERYTHING);
    complete_under_load(&cluster, first);
    complete_under_load(&cluster, second);
    sim_check_equal(sim, inspect_leased_bytes(cluster.lenders[2]), MIB);
    cluster_check_settles(sim);
}

/* A small device on its way from one lender to another. */
struct move {
    struct cluster cluster;
    struct node *old, *new;
    struct recall order;
    bool copied[STRETCHES];                          /* the old lender has said so */
    bool reported[STRETCHES];                        /* and the client has heard it */
    uint64_t first_seeds[STRETCHES * STRETCH_PAGES]; /* of the pages, as the move began */
};

static bool reports_a_copy(const struct message *message)
{
    return message->type == MSG_FORWARDED && !(message->flags & FLAG_FAILED);
}

static uint64_t note_copy(struct sim *sim, const struct message *message)
{
    struct move *move = sim->hooks.user;

    if (reports_a_copy(message))
        move->copied[message->stretch] = true;
    return 0;
}

static void note_report(struct node *to, const struct message *message)
{
    struct move *move = to->sim->hooks.user;

    if (reports_a_copy(message))
        move->reported[message->stretch] = true;
}

static void start_move(struct sim *sim, struct move *move)
{
    struct cluster *cluster = &move->cluster;

    *move = (struct move){.cluster = cluster_add(sim, 2)};
    move->old = cluster->lenders[0];
    move->new = cluster->lenders[1];
    move->old->lender_config.lease_timeout_ns = LEASE_TIMEOUT_NS;
    move->new->lender_config.lease_timeout_ns = LEASE_TIMEOUT_NS;
    cluster->client->client_config.stretch_bytes = (uint64_t)STRETCH_PAGES * PAGE_BYTES;
    cluster->client->client_config.size_bytes = (uint64_t)STRETCHES * STRETCH_PAGES * PAGE_BYTES;
    sim->network.mtu_bytes = 9000;
    sim->network.jitter_ns = 30 * MICROSECOND;
    cluster_start_on_first(cluster);
    for (uint32_t page = 0; page < cluster->workload->page_count; page++)
        move->first_seeds[page] = cluster->workload->pages[page].acknowledged.seed;
    sim->hooks = (struct hooks){.delay = note_copy, .message = note_report, .user = move};
    move->order = recall_give(move->old, EVERYTHING);
    workload_random(cluster->workload, 16, 2);
}

/* Replays one move again and again, and has `fault` strike one event later each time. */
static void at_every_step(const struct sim *model, void (*fault)(struct move *move))
{
    bool done = false;

    for (unsigned steps = 0; !done; steps++) {
        struct sim *sim = sim_new(model->seed);
        struct move move;

        start_move(sim, &move);
        for (unsigned i = 0; i < steps; i++)
            sim_step(sim, NEVER);
        done = recall_done(move.order);
        sim_check(sim, steps < 2000);
        fault(&move);
        cluster_check_settles(sim);
        sim_free(sim);
    }
}

/* Odd seeds kill the daemon, and even ones cut the power. */
static void crash(struct node *node)
{
    if (node->sim->seed % 2)
        node_kill(node);
    else
        node_power_off(node);
}

/* Once the new lender has acknowledged every page, from whatever source, the old may be let go. */
static bool has_arrived(const struct move *move, unsigned stretch)
{
    const struct model_page *pages = move->cluster.workload->pages;
    bool rewritten = true;

    for (unsigned page = stretch * STRETCH_PAGES; page < (stretch + 1) * STRETCH_PAGES; page++)
        rewritten &= pages[page].acknowledged.seed != move->first_seeds[page];
    return rewritten || move->copied[stretch];
}

/* Only the stretches that depended on the lender may fail, and only until they are rewritten. */
static void outlive_lender(struct move *move, struct node *lender)
{
    struct workload *workload = move->cluster.workload;
    bool lost[STRETCHES];

    workload->may_fail = true;
    crash(lender);
    sim_run(lender->sim, 10 * MILLISECOND);
    for (unsigned i = 0; i < STRETCHES; i++)
        lost[i] = lender == move->old ? !move->reported[i] : has_arrived(move, i);
    sim_run(lender->sim, chaos_time(lender->sim, 10 * SECOND));
    node_start(lender);
    workload_finish(workload);
    workload->may_fail = false;
    for (uint32_t page = 0; page < workload->page_count; page++) {
        sim_check(lender->sim, lost[page / STRETCH_PAGES] || workload->pages[page].error == 0);
        workload->pages[page].excused = lost[page / STRETCH_PAGES];
    }
    workload_verify(workload);
    for (uint32_t page = 0; page < workload->page_count; page++)
        if (workload->pages[page].excused)
            workload_write(workload, page, CONTENT_TEXT);
}

static void crash_old_lender(struct move *move)
{
    outlive_lender(move, move->old);
}

static void crash_new_lender(struct move *move)
{
    outlive_lender(move, move->new);
    recall_complete(move->order, 60 * SECOND);
}

static void crash_client(struct move *move)
{
    crash(move->cluster.client);
    sim_run(move->cluster.sim, LEASE_TIMEOUT_NS);
}

static void reset_a_connection(struct move *move)
{
    struct node *ends[] = {move->cluster.client, move->old, move->new};
    uint64_t seed = move->cluster.sim->seed;

    sim_reset_connections(ends[seed % 3], ends[(seed + 1) % 3]);
    recall_complete(move->order, 30 * SECOND);
}

static void revoke_from_new_lender(struct move *move)
{
    struct sim *sim = move->cluster.sim;
    struct recall again = recall_give(move->new, EVERYTHING);

    node_start(sim_add(sim, NODE_LENDER));
    recall_complete(move->order, 60 * SECOND);
    recall_complete(again, 60 * SECOND);
}

static void withdraw_notice(struct move *move)
{
    recall_end(move->order);
    sim_check(move->cluster.sim, recall_resume(move->old) == 0);
}

static void the_old_lender_dies_at_every_step(struct sim *sim)
{
    at_every_step(sim, crash_old_lender);
}

static void the_new_lender_dies_at_every_step(struct sim *sim)
{
    at_every_step(sim, crash_new_lender);
}

static void the_client_dies_at_every_step(struct sim *sim)
{
    at_every_step(sim, crash_client);
}

static void a_connection_is_reset_at_every_step(struct sim *sim)
{
    at_every_step(sim, reset_a_connection);
}

static void the_new_lender_revokes_at_every_step(struct sim *sim)
{
    at_every_step(sim, revoke_from_new_lender);
}

static void the_notice_is_withdrawn_at_every_step(struct sim *sim)
{
    at_every_step(sim, withdraw_notice);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(pages_do_not_pass_through_the_client, 4),
        SCENARIO(writes_and_trims_race_an_offload, 40),
        SCENARIO(two_lenders_revoke_at_once, 20),
        SCENARIO(the_old_lender_dies_at_every_step, 2),
        SCENARIO(the_new_lender_dies_at_every_step, 2),
        SCENARIO(the_client_dies_at_every_step, 2),
        SCENARIO(a_connection_is_reset_at_every_step, 3),
        SCENARIO(the_new_lender_revokes_at_every_step, 1),
        SCENARIO(the_notice_is_withdrawn_at_every_step, 1),
    };

    return scenario_main("offload", scenarios, ARRAY_LEN(scenarios));
}
