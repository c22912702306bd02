#include "tests/sim/chaos.h"

uint64_t chaos_time(struct sim *sim, uint64_t limit_ns)
{
    return rng_range(&sim->rng, 0, limit_ns >> rng_below(&sim->rng, 12));
}

unsigned chaos_mtu(struct sim *sim)
{
    static const unsigned common[] = {1280, 1420, 1500, 9000};

    if (rng_chance(&sim->rng, 25))
        return (unsigned)rng_range(&sim->rng, 1280, 9000);
    return common[rng_below(&sim->rng, ARRAY_LEN(common))];
}

/* Each fault is often absent, since one can hide the bugs that another would show. */
static unsigned some_percent(struct sim *sim, unsigned most)
{
    return rng_chance(&sim->rng, 30) ? 0 : rng_below(&sim->rng, most + 1);
}

void chaos_shake_network(struct sim *sim)
{
    struct network *network = &sim->network;

    network->latency_ns = 10 * MICROSECOND + chaos_time(sim, 5 * MILLISECOND);
    network->jitter_ns = rng_chance(&sim->rng, 30) ? 0 : chaos_time(sim, 2 * MILLISECOND);
    network->late_ns = chaos_time(sim, 3 * SECOND);
    network->loss_percent = some_percent(sim, 30);
    network->duplicate_percent = some_percent(sim, 20);
    network->late_percent = some_percent(sim, 10);
    network->corrupt_percent = some_percent(sim, 5);
}

static struct node *any_node(struct sim *sim)
{
    return sim->nodes[rng_below(&sim->rng, sim->node_count)];
}

struct node *chaos_node(struct sim *sim, enum node_kind kind)
{
    struct node *node = any_node(sim);

    while (node->kind != kind)
        node = any_node(sim);
    return node;
}

void chaos_reset(struct sim *sim)
{
    sim_reset_connections(any_node(sim), NULL);
}

static void cut_one_way(struct node *node, bool outbound, enum cut cut)
{
    for (unsigned i = 0; i < node->sim->node_count; i++) {
        struct node *other = node->sim->nodes[i];

        sim_cut(outbound ? node : other, outbound ? other : node, cut);
    }
}

void chaos_outage(struct sim *sim, uint64_t limit_ns)
{
    struct node *node = any_node(sim);
    enum cut cut = rng_chance(&sim->rng, 50) ? CUT_UDP : CUT_ALL;
    unsigned kind = rng_below(&sim->rng, 4);

    if (kind == 0 && node->state == NODE_RUNNING)
        node_freeze(node);
    else if (kind == 1)
        sim_isolate(node, cut);
    else
        cut_one_way(node, kind == 2, cut);
    sim_run(sim, rng_chance(&sim->rng, 25) ? limit_ns : chaos_time(sim, limit_ns));
    if (node->state == NODE_FROZEN)
        node_thaw(node);
    sim_isolate(node, CUT_NONE);
}

void chaos_crash(struct node *node)
{
    if (rng_chance(&node->sim->rng, 50))
        node_kill(node);
    else
        node_power_off(node);
}

void chaos_restart_trader(struct sim *sim, uint64_t limit_ns)
{
    struct node *node = chaos_node(sim, NODE_TRADER);

    chaos_crash(node);
    sim_run(sim, chaos_time(sim, limit_ns));
    node_start(node);
}
