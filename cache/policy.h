/*
 * Which entry leaves the pool. The pool is two lists in order of stamp, the clean and the dirty,
 * so every policy chooses among their ends.
 */
#pragma once

#include "cache/state.h"

/* The blocks that are kept out of the pool: free, or in the eviction area. */
uint64_t policy_reserve_blocks(const struct cache *cache);
/* Any page has been read. Under `auto`, that may change the policy in force. */
void policy_note_read(struct cache *cache, bool pool_missed);
/* An entry in the pool has been read. */
void policy_touch(struct cache *cache, struct entry *entry);
/* Moves entries to the eviction area until the reserve is there. */
void policy_evict(struct cache *cache);
