/* Puts a simulated client's cache to work, and looks inside it. */
#pragma once

#include "tests/sim/sim.h"

/* For a client that is down: picks its mode by the seed, and a size that overflows the cache. */
void caching_configure(struct node *client);
/* Turns the cache on, and fills the device. */
void caching_start(struct node *client);
/* These two return at once. The trim is of a random range. */
void caching_resize(struct node *client, uint64_t segments);
void caching_trim(struct node *client);
/* May start a resize, a flush or a trim, or change a setting. Returns at once. */
void caching_stir(struct node *client);
/* Writes a run of pages and reads it back one at a time, to bring on prefetch. Runs the sim. */
void caching_stream(struct node *client);
/* Runs the sim until the cache has written everything out and is off. */
void caching_end(struct node *client);

/* Whether the cache holds a write of the page that the backing store has not acknowledged. */
bool caching_is_dirty(const struct node *client, uint32_t page);
uint64_t caching_dirty_pages(const struct node *client);
bool caching_is_prefetching(const struct node *client);
