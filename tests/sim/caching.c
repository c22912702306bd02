#include "tests/sim/caching.h"
#include "cache/entry.h"

#include "cache/state.h"
#include "tests/sim/heap.h"
#include "tests/sim/workload.h"

/* A segment holds 53 pages that do not compress. */
enum {
    DEVICE_PAGES_MIN = 120,
    DEVICE_PAGES_MAX = 200,
    STREAM_PAGES = 80,
    TRIM_PAGES_MAX = 16,
    SEGMENTS_MAX = 3,
};

void caching_configure(struct node *client)
{
    static const enum client_mode modes[] = {MODE_REMOTE_MIRROR, MODE_LOCAL_MIRROR, MODE_REMOTE,
                                             MODE_LOCAL};
    struct sim *sim = client->sim;
    struct client_config *config = &client->client_config;

    config->mode = modes[(sim->seed + client->index) % ARRAY_LEN(modes)];
    config->size_bytes = rng_range(&sim->rng, DEVICE_PAGES_MIN, DEVICE_PAGES_MAX) * PAGE_BYTES;
    config->cache_limit_bytes = IO_TABLE_BYTES + SEGMENTS_MAX * SEGMENT_BYTES;
}

static struct cache_status status_of(const struct node *client)
{
    return cache_status(client_cache(client->client));
}

void caching_resize(struct node *client, uint64_t segments)
{
    struct cache *cache = client_cache(client->client);
    uint64_t budget_bytes = segments ? IO_TABLE_BYTES + segments * SEGMENT_BYTES : 0;

    sim_say(client, 1, "* resizes its cache to %u segments", (unsigned)segments);
    sim_check(client->sim, cache_prepare(cache, budget_bytes, false) == 0);
    IN_CORE(cache_resize(cache));
    node_wake(client);
}

void caching_start(struct node *client)
{
    caching_resize(client, 1);
    workload_fill(client->workload, CONTENT_RANDOM);
    sim_check(client->sim, status_of(client).stats.written_out > 0);
    sim_check(client->sim, caching_dirty_pages(client) > 0);
}

/* As the NBD server does it, skipping the holes. */
void caching_trim(struct node *client)
{
    struct workload *workload = client->workload;
    struct layer *layer = client_layer(client->client);
    uint32_t page = rng_below(&client->sim->rng, workload->page_count - TRIM_PAGES_MAX);
    uint32_t end = page + 1 + rng_below(&client->sim->rng, TRIM_PAGES_MAX);

    for (; page < end; page++) {
        if (workload->pages[page].busy)
            continue;
        if (layer->next_used(layer, page, end) == page)
            workload_discard(workload, page);
        else if (!workload->pages[page].excused)
            sim_check_equal(client->sim, workload->pages[page].acknowledged.content, CONTENT_ZERO);
    }
}

void caching_stir(struct node *client)
{
    static const uint64_t sizes[] = {0, 1, 1, 1, 1, 2, SEGMENTS_MAX};
    struct rng *rng = &client->sim->rng;
    struct cache *cache = client_cache(client->client);

    if (rng_chance(rng, 30) && !status_of(client).resizing)
        caching_resize(client, sizes[rng_below(rng, ARRAY_LEN(sizes))]);
    if (rng_chance(rng, 25))
        workload_flush(client->workload);
    if (rng_chance(rng, 20))
        caching_trim(client);
    if (rng_chance(rng, 20))
        cache_set_policy(cache, (enum cache_policy)rng_below(rng, CACHE_POLICIES));
    if (rng_chance(rng, 5))
        cache_set_prefetch(cache, rng_chance(rng, 75));
}

void caching_stream(struct node *client)
{
    struct workload *workload = client->workload;
    struct rng *rng = &client->sim->rng;
    uint32_t first = rng_below(rng, workload->page_count - STREAM_PAGES);

    if (rng_chance(rng, 60))
        return;
    for (uint32_t page = first; page < first + STREAM_PAGES; page++)
        workload_write(workload, page, CONTENT_RANDOM);
    workload_finish(workload);
    for (uint32_t page = first; page < first + STREAM_PAGES / 4; page++) {
        workload_read(workload, page);
        workload_finish(workload);
    }
}

void caching_end(struct node *client)
{
    sim_await(client->sim, !status_of(client).resizing, 300 * SECOND);
    caching_resize(client, 0);
    sim_await(client->sim, !status_of(client).resizing, 300 * SECOND);
    sim_check_equal(client->sim, status_of(client).pages, 0);
}

bool caching_is_dirty(const struct node *client, uint32_t page)
{
    const struct entry *entry = entry_find(client_cache(client->client), page);

    return entry && entry_is_unclean(entry);
}

uint64_t caching_dirty_pages(const struct node *client)
{
    return status_of(client).dirty_pages;
}

bool caching_is_prefetching(const struct node *client)
{
    return client_cache(client->client)->in_flight[BACKING_PREFETCH] > 0;
}
