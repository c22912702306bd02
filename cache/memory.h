/*
 * The budget is the I/O table and a run of segments at the start of one reserved mapping. It grows
 * and shrinks by a segment in each run, so that a resize of any size never holds up paging.
 */
#pragma once

#include "cache/state.h"

int memory_init(struct memory *memory, uint64_t limit_bytes);
void memory_destroy(struct memory *memory);
/* Gives up its own addresses for a shared mapping. */
void memory_share(struct memory *memory, void *base);
/* Of a successor: makes `extent` segments usable, and frees the rest. Returns 0 or -ENOMEM. */
int memory_take_over(struct memory *memory, uint32_t extent);
/* Empties a segment's share of the index and of the groups. */
void memory_clear_tables(struct segment *segment);
/* Gives back the segments from `first` up to `end`, which are out of use. */
void memory_release_segments(struct cache *cache, uint32_t first, uint32_t end);
bool memory_is_resizing(const struct cache *cache);
/* Whether memory_step() can do anything now. */
bool memory_has_work(const struct cache *cache);
void memory_step(struct cache *cache);
uint64_t memory_held_bytes(const struct cache *cache);
