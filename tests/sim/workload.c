#include "tests/sim/workload.h"

#include "tests/sim/caching.h"
#include "tests/sim/heap.h"
#include "tests/sim/internal.h"

#include <errno.h>
#include <stdlib.h>

/* The longest that I/O may be in flight with none of it completing. */
#define PATIENCE_NS (300 * SECOND)

static const char *const op_names[] = {"read", "write", "discard", "flush"};

static void cook(struct recipe recipe, uint8_t bytes[PAGE_BYTES])
{
    const size_t marker_bytes = sizeof(WORKLOAD_MARKER) - 1;
    struct rng rng = {recipe.seed};
    size_t random_bytes = sizeof(uint64_t);

    if (recipe.content == CONTENT_ZERO) {
        memset(bytes, 0, PAGE_BYTES);
        return;
    }
    if (recipe.content == CONTENT_MIXED)
        random_bytes = rng_range(&rng, random_bytes, PAGE_BYTES - marker_bytes);
    if (recipe.content == CONTENT_RANDOM)
        random_bytes = PAGE_BYTES - marker_bytes;
    for (size_t at = 0; at < PAGE_BYTES; at += marker_bytes)
        memcpy(bytes + at, WORKLOAD_MARKER, marker_bytes);
    rng_fill(&rng, bytes + marker_bytes, random_bytes);
}

static void check_read(const struct model_page *page)
{
    const struct node *node = page->workload->node;
    uint8_t expected[PAGE_BYTES];

    cook(page->acknowledged, expected);
    if (page->has_possible && memcmp(page->io.data, expected, PAGE_BYTES) != 0)
        cook(page->possible, expected);
    if (memcmp(page->io.data, expected, PAGE_BYTES) != 0)
        sim_fail(node->sim, "%s: page %u is not its last acknowledged write", node->name,
                 page->io.page);
}

/* A trim skips what `next_used` calls a hole, so it must never call a written page one. */
static void check_used(const struct model_page *page)
{
    const struct node *node = page->workload->node;
    struct layer *layer = client_layer(node->client);
    uint32_t number = page->io.page;

    if (page->acknowledged.content != CONTENT_ZERO)
        sim_check_equal(node->sim, layer->next_used(layer, number, number + 1), number);
}

static void note_error(struct model_page *page)
{
    struct workload *workload = page->workload;
    const struct node *node = workload->node;
    bool refused = workload->may_lack_room && page->io.op == PAGE_WRITE && page->error == -ENOSPC;

    if (!workload->may_fail && !page->excused && !refused)
        sim_fail(node->sim, "%s: the %s of page %u failed with no excuse: %s", node->name,
                 op_names[page->io.op], page->io.page, strerror(-page->error));
    workload->errors++;
    /* A write that failed may still have replaced the lender's copy. */
    page->torn |= page->io.op != PAGE_READ;
    page->excused |= page->torn;
    if (page->replayed && page->io.op != PAGE_READ) {
        page->possible = page->pending;
        page->has_possible = true;
    }
}

static void submit_random(struct workload *workload);

static void complete(struct model_page *page, int error)
{
    struct workload *workload = page->workload;
    struct sim *sim = workload->node->sim;

    sim_check(sim, page->busy && error <= 0);
    sim_trace(sim, &page->io.page, sizeof(page->io.page));
    sim_say(workload->node, 2, "%s of page %u: %s", op_names[page->io.op], page->io.page,
            strerror(-error));
    page->busy = false;
    page->error = error;
    workload->in_flight--;
    workload->completed++;
    if (error) {
        note_error(page);
    } else if (page->io.op == PAGE_READ) {
        check_read(page);
    } else {
        page->acknowledged = page->pending;
        page->excused = page->torn = page->owed = page->has_possible = false;
        check_used(page);
    }
    /* Freed at once, so that AddressSanitizer sees a core that still uses it. */
    free(page->io.data);
    page->io.data = NULL;
    submit_random(workload);
}

static void done(struct page_io *io, int error)
{
    struct model_page *page = container_of(io, struct model_page, io);

    if (!page->workload->node->muted)
        OFF_CORE(complete(page, error));
}

static void submit(struct workload *workload, uint32_t number, enum page_op op,
                   struct recipe recipe)
{
    struct node *node = workload->node;
    struct layer *layer = client_layer(node->client);
    struct model_page *page = &workload->pages[number];

    sim_check(node->sim, number < workload->page_count && !page->busy);
    page->io = (struct page_io){.op = op, .page = number, .done = done};
    if (op != PAGE_DISCARD) {
        page->io.data = sim_alloc(PAGE_BYTES);
        cook(recipe, page->io.data);
    }
    page->pending = recipe;
    page->busy = true;
    page->replayed = false;
    page->servable_ns = node->sim->now;
    workload->in_flight++;
    IN_CORE(layer->submit(layer, &page->io));
    sim_check(node->sim, page->busy);
    node_wake(node);
}

void workload_read(struct workload *workload, uint32_t page)
{
    /* The buffer starts with bytes that no write has, so a read that leaves it alone is caught. */
    submit(workload, page, PAGE_READ, (struct recipe){CONTENT_TEXT, 0});
}

void workload_write_recipe(struct workload *workload, uint32_t page, struct recipe recipe)
{
    submit(workload, page, PAGE_WRITE, recipe);
}

void workload_write(struct workload *workload, uint32_t page, enum content content)
{
    struct recipe recipe = {content, rng_next(&workload->node->sim->rng)};

    workload_write_recipe(workload, page, recipe);
}

void workload_discard(struct workload *workload, uint32_t page)
{
    submit(workload, page, PAGE_DISCARD, (struct recipe){CONTENT_ZERO, 0});
}

static void complete_flush(struct workload *workload, int error)
{
    const struct node *node = workload->node;

    if (error && !workload->may_fail && !(workload->may_lack_room && error == -ENOSPC))
        sim_fail(node->sim, "%s: a flush failed with no excuse: %s", node->name, strerror(-error));
    for (uint32_t page = 0; !error && page < workload->page_count; page++)
        if (workload->pages[page].owed && caching_is_dirty(node, page))
            sim_fail(node->sim, "%s: a flush left page %u dirty", node->name, page);
    workload->flushing = false;
    workload->in_flight--;
    workload->completed++;
    submit_random(workload);
}

static void flush_done(struct page_io *io, int error)
{
    struct workload *workload = container_of(io, struct workload, flush);

    if (!workload->node->muted)
        OFF_CORE(complete_flush(workload, error));
}

void workload_flush(struct workload *workload)
{
    struct layer *layer = client_layer(workload->node->client);

    if (workload->flushing)
        return;
    for (uint32_t page = 0; page < workload->page_count; page++)
        workload->pages[page].owed = true;
    workload->flush = (struct page_io){.op = PAGE_FLUSH, .done = flush_done};
    workload->flushing = true;
    workload->in_flight++;
    IN_CORE(layer->submit(layer, &workload->flush));
    node_wake(workload->node);
}

static void replay(struct model_page *page)
{
    struct layer *layer = client_layer(page->workload->node->client);
    uint32_t number = page->io.page;

    if (page->io.data)
        cook(page->pending, page->io.data);
    /* As the NBD server does it, skipping a hole. */
    if (page->io.op == PAGE_DISCARD && layer->next_used(layer, number, number + 1) != number)
        complete(page, 0);
    else
        IN_CORE(layer->submit(layer, &page->io));
}

void workload_replay(struct workload *workload)
{
    struct layer *layer = client_layer(workload->node->client);
    uint32_t count = workload->page_count, first = rng_below(&workload->node->sim->rng, count);

    for (uint32_t page = 0; page < count; page++)
        workload->pages[page].replayed = workload->pages[page].busy;
    for (uint32_t i = 0; i < count; i++)
        if (workload->pages[(first + i) % count].replayed)
            replay(&workload->pages[(first + i) % count]);
    if (workload->flushing)
        IN_CORE(layer->submit(layer, &workload->flush));
}

/* Favours a few hot pages, so that late datagrams meet newer versions of theirs. */
static uint32_t pick_idle_page(struct workload *workload, struct rng *rng)
{
    uint32_t among = rng_chance(rng, 50) ? workload->hot_pages : workload->page_count;
    uint32_t page = rng_below(rng, among);

    while (workload->pages[page].busy)
        page = (page + 1) % workload->page_count;
    return page;
}

static void submit_random(struct workload *workload)
{
    struct rng *rng = &workload->node->sim->rng;

    while (workload->random_left > 0 && workload->in_flight < workload->depth) {
        uint32_t page = pick_idle_page(workload, rng);
        unsigned roll = rng_below(rng, 100);

        workload->random_left--;
        if (roll < 45 || workload->reads_only)
            workload_read(workload, page);
        else if (roll < 90)
            workload_write(workload, page, (enum content)rng_below(rng, CONTENT_KINDS));
        else
            workload_discard(workload, page);
    }
}

void workload_random(struct workload *workload, uint64_t count, unsigned depth)
{
    workload->random_left += count;
    workload->depth = (unsigned)min_u64(depth, workload->page_count);
    submit_random(workload);
}

uint32_t workload_used_pages(const struct workload *workload)
{
    uint32_t count = 0;

    for (uint32_t page = 0; page < workload->page_count; page++)
        count += workload->pages[page].acknowledged.content != CONTENT_ZERO;
    return count;
}

void workload_finish(struct workload *workload)
{
    while (workload->in_flight > 0) {
        uint64_t before = workload->completed;

        sim_await(workload->node->sim, workload->completed > before, PATIENCE_NS);
    }
}

void workload_fill(struct workload *workload, enum content content)
{
    for (uint32_t page = 0; page < workload->page_count; page++)
        workload_write(workload, page, content);
    workload_finish(workload);
}

void workload_verify(struct workload *workload)
{
    workload_finish(workload);
    for (uint32_t page = 0; page < workload->page_count; page++)
        workload_read(workload, page);
    workload_finish(workload);
}

struct workload *workload_new(struct node *client)
{
    struct workload *workload = sim_alloc(sizeof(*workload));
    struct sim *sim = client->sim;

    list_append(&sim->workloads, &workload->link);
    sim_check(sim, client_phase(client->client) == CLIENT_READY);
    client->workload = workload;
    workload->node = client;
    workload->page_count = (uint32_t)(client->client_config.size_bytes / PAGE_BYTES);
    workload->hot_pages = 1 + rng_below(&sim->rng, min_u64(workload->page_count, 16));
    workload->pages = sim_alloc(workload->page_count * sizeof(*workload->pages));
    for (uint32_t page = 0; page < workload->page_count; page++)
        workload->pages[page].workload = workload;
    return workload;
}

void workload_free_all(struct sim *sim)
{
    list_for_each (at, &sim->workloads) {
        struct workload *workload = container_of(at, struct workload, link);

        for (uint32_t page = 0; page < workload->page_count; page++)
            free(workload->pages[page].io.data);
        free(workload->pages);
        free(workload);
    }
}
