/*
 * Which pages were written out together: a ring of pages in the order of writing, cut into groups,
 * and an index from page to place. A page that leaves makes a hole, which splits its group. The
 * ring is only advice, so it may forget: when it wraps, when two pages share an index slot, and on
 * a resize. The options and metrics call the members of a group friends.
 */
#pragma once

#include "cache/state.h"

/* Places are positions in the ring. */
void groups_reset(struct cache *cache);
void group_add(struct cache *cache, uint32_t page, bool leads);
void group_forget(struct cache *cache, uint32_t page);
/* Returns NULL if the page has no group. */
struct group_member *group_find(const struct cache *cache, uint32_t page, uint32_t *place);
/* Steps `*place` to the next member on one side. Returns NULL at the end of the group. */
struct group_member *group_step(const struct cache *cache, uint32_t *place, bool forward);
