#include "tests/sim/faults.h"

#include "tests/sim/chaos.h"
#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/room.h"
#include "tests/sim/takeover.h"
#include "tests/sim/truth.h"
#include "tests/sim/workload.h"

struct node *any_client(struct history *history)
{
    return history->clients[rng_below(&history->sim->rng, history->client_count)];
}

static enum cut any_cut(struct sim *sim)
{
    return (enum cut)rng_range(&sim->rng, CUT_LARGE, CUT_ALL);
}

/* No lender both moves and dies: only its operator could tell clients that its pages are gone. */
static void crash(struct history *history, struct node *node)
{
    if (!node->core || node->has_moved)
        return;
    history->crashed |= UINT64_C(1) << node->index;
    for (unsigned i = 0; i < history->order_count; i++)
        if (history->orders[i].lender == node)
            history->orders[i].lender = NULL;
    chaos_crash(node);
}

static void crash_lender(struct history *history)
{
    crash(history, chaos_node(history->sim, NODE_LENDER));
}

static void restart_lender(struct history *history)
{
    struct node *lender = chaos_node(history->sim, NODE_LENDER);

    crash(history, lender);
    if (!lender->core)
        node_start(lender);
}

static void crash_trader(struct history *history)
{
    crash(history, chaos_node(history->sim, NODE_TRADER));
}

static void freeze_or_thaw(struct history *history)
{
    struct sim *sim = history->sim;
    struct node *node = chaos_node(sim, rng_chance(&sim->rng, 80) ? NODE_LENDER : NODE_CLIENT);

    if (node->state == NODE_RUNNING)
        node_freeze(node);
    else if (node->state == NODE_FROZEN)
        node_thaw(node);
}

static void stutter(struct history *history)
{
    struct sim *sim = history->sim;
    uint64_t period_ns = rng_chance(&sim->rng, 70) ? SECOND : 100 * MILLISECOND;

    node_stutter(chaos_node(sim, rng_chance(&sim->rng, 80) ? NODE_LENDER : NODE_CLIENT),
                 period_ns / 100 * rng_range(&sim->rng, 30, 99), period_ns);
}

static void pause_client(struct history *history)
{
    struct node *client = any_client(history);

    if (client->state == NODE_RUNNING)
        node_freeze(client);
}

static bool may_move(const struct history *history, const struct node *node)
{
    return !(history->crashed >> node->index & 1);
}

static void change_address(struct history *history)
{
    struct sim *sim = history->sim;
    struct node *node =
        rng_chance(&sim->rng, 75) ? chaos_node(sim, NODE_LENDER) : any_client(history);

    if (may_move(history, node))
        node_renumber(node, node_fresh_addr(node));
}

static void trade_addresses(struct history *history)
{
    struct node *one = chaos_node(history->sim, NODE_LENDER);
    struct node *other = chaos_node(history->sim, NODE_LENDER);
    struct addr addr = one->addr;

    if (!may_move(history, one) || !may_move(history, other))
        return;
    node_renumber(one, other->addr);
    node_renumber(other, addr);
}

static void cut_one_way(struct history *history)
{
    struct sim *sim = history->sim;
    struct node *lender = chaos_node(sim, NODE_LENDER);
    struct node *other = chaos_node(sim, rng_chance(&sim->rng, 70) ? NODE_CLIENT : NODE_LENDER);

    if (rng_chance(&sim->rng, 50))
        sim_cut(lender, other, any_cut(sim));
    else
        sim_cut(other, lender, any_cut(sim));
}

static void isolate_lender(struct history *history)
{
    sim_isolate(chaos_node(history->sim, NODE_LENDER), any_cut(history->sim));
}

static void isolate_client(struct history *history)
{
    sim_isolate(any_client(history), any_cut(history->sim));
}

static void reset_connections(struct history *history)
{
    chaos_reset(history->sim);
}

static void change_mtu(struct history *history)
{
    history->sim->network.mtu_bytes = chaos_mtu(history->sim);
}

static void revoke_memory(struct history *history)
{
    struct sim *sim = history->sim;
    struct node *lender = chaos_node(sim, NODE_LENDER);
    struct revoke_order wanted = {0};

    if (rng_chance(&sim->rng, 40))
        wanted.amount_bytes = rng_range(&sim->rng, 1, history->device_bytes);
    if (lender->state == NODE_RUNNING)
        history->orders[history->order_count++] = recall_give(lender, wanted);
}

static void squeeze(struct history *history)
{
    struct node *lender = chaos_node(history->sim, NODE_LENDER);

    sim_say(lender, 1, "* runs out of memory");
    lender->used_bytes = lender->total_bytes;
    if (lender->state == NODE_RUNNING) {
        lender_check_memory(lender->lender);
        node_wake(lender);
    }
}

/* Some lenders, or all, can grant little or nothing more, but take nothing back. */
static void limit_room(struct history *history)
{
    struct sim *sim = history->sim;
    unsigned percent = rng_chance(&sim->rng, 50) ? 100 : 60;

    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->kind == NODE_LENDER && rng_chance(&sim->rng, percent))
            room_limit(sim->nodes[i], rng_below(&sim->rng, 1U << rng_below(&sim->rng, 19)));
}

/* Writes that take all the room that a page can, and so make elastic leases grow. */
static void swell(struct history *history)
{
    struct node *client = any_client(history);

    limit_room(history);
    for (uint32_t page = 0; page < min_u64(client->workload->page_count, 100); page++)
        if (!client->workload->pages[page].busy && client->state == NODE_RUNNING)
            workload_write(client->workload, page, CONTENT_RANDOM);
}

static void starve_store(struct history *history)
{
    struct node *lender = chaos_node(history->sim, NODE_LENDER);

    if (!lender->lender)
        return;
    inspect_starve(lender);
    for (unsigned i = 0; i < history->client_count; i++)
        history->clients[i]->workload->may_lack_room = true;
}

/* A move to a lender that refuses some writes, which the pages' marks must account for. */
static void revoke_into_starvation(struct history *history)
{
    struct sim *sim = history->sim;

    revoke_memory(history);
    sim_run(sim, rng_range(&sim->rng, 0, 100 * sim->network.latency_ns));
    starve_store(history);
    starve_store(history);
}

static void damage_pages(struct history *history)
{
    struct rng *rng = &history->sim->rng;
    struct node *client = any_client(history), *lender = chaos_node(history->sim, NODE_LENDER);

    for (unsigned left = 1 + rng_below(rng, 8); left > 0; left--)
        truth_damage(client, rng_below(rng, client->workload->page_count), lender);
}

static void upset_drive(struct history *history)
{
    struct rng *rng = &history->sim->rng;
    struct sim_drive *drive = any_client(history)->drive;
    unsigned kind = rng_below(rng, 5);

    if (!drive)
        return;
    if (kind == 0)
        drive->faults.write_error_percent = 100U >> rng_below(rng, 4);
    if (kind == 1)
        drive->faults.read_error_percent = 100U >> rng_below(rng, 4);
    drive->faults.full |= kind == 2;
    drive->faults.stalled |= kind == 3;
    for (int i = 0; kind == 4 && i < 16; i++)
        drive_rot(drive);
    sim_say(drive->node, 1, "* its drive fails %u%% of writes and %u%% of reads%s%s",
            drive->faults.write_error_percent, drive->faults.read_error_percent,
            drive->faults.full ? ", is full" : "", drive->faults.stalled ? ", is stalled" : "");
}

/* Now, or at some store to come. Its successor may die too, as it takes over. */
static void kill_client(struct history *history)
{
    struct rng *rng = &history->sim->rng;
    struct node *client = any_client(history);
    unsigned kind = rng_below(rng, 5);

    if (!client->estate)
        return;
    if (rng_chance(rng, 25))
        client->estate->resume_stores = rng_below(rng, 1U << rng_below(rng, 8));
    if (kind == 0)
        takeover_now(client);
    else if (kind <= 2)
        takeover_doom(client, rng_below(rng, 1U << rng_below(rng, 10)), DOOM_ANY_STORE);
    else
        takeover_doom(client, rng_below(rng, 1U << rng_below(rng, 8)), DOOM_RECORD_STORE);
}

/* Those that are listed twice are twice as likely. */
static void (*const faults[])(struct history *history) = {
    crash_lender,
    restart_lender,
    crash_trader,
    freeze_or_thaw,
    cut_one_way,
    isolate_lender,
    isolate_client,
    reset_connections,
    change_mtu,
    revoke_memory,
    revoke_memory,
    squeeze,
    damage_pages,
    upset_drive,
    upset_drive,
    starve_store,
    revoke_into_starvation,
    stutter,
    pause_client,
    change_address,
    trade_addresses,
    limit_room,
    swell,
    swell,
};

void faults_choose(struct history *history)
{
    struct rng *rng = &history->sim->rng;

    history->fault_kinds = (uint32_t)rng_next(rng) | 1U << rng_below(rng, ARRAY_LEN(faults));
    history->kill_percent = rng_chance(rng, 60) ? 100U >> rng_below(rng, 3) : 0;
}

void faults_strike(struct history *history)
{
    unsigned kind;

    do
        kind = rng_below(&history->sim->rng, ARRAY_LEN(faults));
    while (!(history->fault_kinds >> kind & 1));
    /* It comes on top of the others, so as to strike while the client deals with them. */
    if (rng_chance(&history->sim->rng, history->kill_percent))
        kill_client(history);
    faults[kind](history);
    truth_check(history->sim);
}

static void end_orders(struct history *history)
{
    for (unsigned i = 0; i < history->order_count; i++) {
        if (!history->orders[i].lender)
            continue;
        /* The leases of a run that was abandoned may be dropped at any time. */
        if (!history->restores)
            sim_check_equal(history->sim, recall_progress(history->orders[i]).dropped_bytes, 0);
        recall_end(history->orders[i]);
    }
    history->order_count = 0;
}

void faults_end(struct history *history)
{
    struct sim *sim = history->sim;

    for (unsigned i = 0; i < sim->node_count; i++) {
        struct node *node = sim->nodes[i];

        node->used_bytes = 0;
        sim_isolate(node, CUT_NONE);
        node_stutter(node, 0, 0);
        if (node->state == NODE_FROZEN)
            node_thaw(node);
        if (!node->core && node != history->clone)
            node_start(node);
        if (node->lender)
            inspect_nourish(node);
        if (node->estate)
            takeover_reprieve(node);
        if (node->drive)
            node->drive->faults = (struct drive_faults){0};
    }
    end_orders(history);
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->lender)
            sim_check(sim, recall_resume(sim->nodes[i]) == 0);
}
