/*
 * The budget is the I/O table and a run of segments at the start of one reserved mapping. It grows
 * and shrinks by a segment in each run, so that a resize of any size never holds up paging.
 */
#pragma once

#include "cache/state.h"

int memory_init(struct memory *memory, uint64_t limit_bytes);
void memory_destroy(struct memory *memory);
bool memory_is_resizing(const struct cache *cache);
/* Whether memory_step() can do anything now. */
bool memory_has_work(const struct cache *cache);
void memory_step(struct cache *cache);
uint64_t memory_held_bytes(const struct cache *cache);
