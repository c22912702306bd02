#include "tests/sim/patience.h"

#include "rpclient/core/placement/placement.h"
#include "rpsrvd/core/lending/lending.h"
#include "tests/sim/drive.h"
#include "tests/sim/takeover.h"
#include "tests/sim/workload.h"

/* It starts all its sessions again whenever it learns of another run. */
static bool has_just_branched(const struct node *node)
{
    const struct placement *placement = client_placement(node->client);

    return placement->run.rollbacks &&
           placement->context->now < placement->run.branched_ns + SECOND;
}

static bool is_troubled(const struct node *node)
{
    const struct sim *sim = node->sim;
    const struct drive_faults *drive = node->drive ? &node->drive->faults : NULL;

    for (unsigned i = 0; i < sim->node_count; i++) {
        const struct node *other = sim->nodes[i];

        /* A lender that has moved can be found only through a trader. */
        if (other->kind == NODE_TRADER && node->has_moved && other->state != NODE_RUNNING)
            return true;
        if (node->kind == NODE_LENDER && other->kind != NODE_LENDER &&
            (node->cut_to[i] || other->cut_to[node->index]))
            return true;
    }
    if (node->client && has_just_branched(node))
        return true;
    return node->state != NODE_RUNNING || node->stall_ns ||
           (drive && (drive->stalled || drive->full || drive->write_error_percent));
}

/* Since when the holder has been free of faults, or NEVER. */
static uint64_t good_since(const struct node *client, const struct plan *plan, unsigned index)
{
    const struct sim *sim = client->sim;

    if (index == DISK)
        return client->troubled_ns;
    for (unsigned i = 0; i < sim->node_count; i++) {
        const struct node *node = sim->nodes[i];

        if (node->lender &&
            lender_context(node->lender)->incarnation == plan->leases[index].peer->incarnation)
            return node->troubled_ns;
    }
    return NEVER;
}

static void check_request(const struct node *node, struct model_page *page)
{
    struct client *client = node->client;
    const struct stretch *stretch = paging_stretch_of(client_paging(client), page->io.page);
    const struct plan *plan = &client_placement(client)->plans[stretch->index];
    bool cached = node->client_config.cache_limit_bytes;
    /* Without the cache a discard needs no holder. With it, a write may wait for any other page. */
    uint64_t since_ns = page->io.op == PAGE_DISCARD && !cached ? 0 : NEVER;
    holder_set able = page->io.op == PAGE_READ
                          ? client_paging(client)->map.entries[page->io.page].copies
                          : stretch_held(stretch);

    if (page->io.op == PAGE_WRITE && cached)
        return;
    for_each_holder (i, able)
        since_ns = min_u64(since_ns, good_since(node, plan, i));
    /* A holder that has just been sent the page was no good copy of it before. */
    page->servable_ns = max_u64(page->servable_ns, min_u64(since_ns, node->sim->now));
    since_ns = max_u64(node->troubled_ns, page->servable_ns);
    /* Under loss, a client that was restored can take long to learn of it. */
    if (node->restored_ns > client_placement(client)->run.branched_ns)
        since_ns = max_u64(since_ns, node->restored_ns + PATIENCE_WITH_A_GOOD_COPY);
    /* A successor begins the wait for room afresh. */
    if (page->io.op == PAGE_WRITE && stretch->refused && node->estate)
        since_ns = max_u64(since_ns, node->estate->taken_over_ns);
    /* With the cache on, it may first wait for one write-out. */
    if (excess(node->sim->now, since_ns) > (cached ? 2 : 1) * PATIENCE_WITH_A_GOOD_COPY)
        sim_fail(node->sim, "%s: a request for page %u still waits, with a good copy in reach",
                 node->name, page->io.page);
}

void patience_check(struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++)
        if (is_troubled(sim->nodes[i]))
            sim->nodes[i]->troubled_ns = sim->now;
    for (unsigned i = 0; i < sim->node_count; i++) {
        const struct node *node = sim->nodes[i];

        if (!node->client || !node->hurried || !node->workload->in_flight)
            continue;
        for (uint32_t page = 0; page < node->workload->page_count; page++)
            if (node->workload->pages[page].busy)
                check_request(node, &node->workload->pages[page]);
    }
}
