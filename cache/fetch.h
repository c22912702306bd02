/*
 * Misses, and prefetch. A miss also fetches the page's nearest neighbours in its group into the
 * fetch area. The area grows with each of those that is read and shrinks with each that is not, and
 * how many are fetched follows its size. Below a least size prefetch is off, and costs no I/O: it
 * only watches for misses that are neighbours of recent ones, which it would have saved.
 */
#pragma once

#include "cache/state.h"

void fetch_miss(struct cache *cache, struct page_io *io);
/* Prefetches for this run's misses. */
void fetch_run(struct cache *cache);
/* Whether a prefetched page was read, or went unread. */
void fetch_judge(struct cache *cache, bool used);
unsigned fetch_depth(const struct cache *cache);
