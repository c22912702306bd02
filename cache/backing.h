/*
 * The cache's own requests to the layer below, which takes one at a time for a page. A request
 * from above that needs the same page waits for that I/O, and is then looked at afresh.
 */
#pragma once

#include "cache/state.h"

void backing_init(struct cache *cache);
struct backing_io *backing_find(const struct cache *cache, uint32_t page);
bool backing_available(const struct cache *cache, enum backing_kind kind);
/* One must be available. Fill in its data if need be, and submit it. */
struct backing_io *backing_new(struct cache *cache, enum backing_kind kind, uint32_t page,
                               void (*done)(struct backing_io *backing, int error));
void backing_submit(struct backing_io *backing);

static inline unsigned backing_in_flight(const struct cache *cache)
{
    return cache->in_flight[BACKING_MISS] + cache->in_flight[BACKING_PREFETCH] +
           cache->in_flight[BACKING_WRITE];
}
