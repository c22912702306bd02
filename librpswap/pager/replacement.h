/*
 * Which page leaves. The pool is in order of arrival, and `fifo` and `mru` take from its ends. For
 * `lru` a hand goes round the region, and renews the pages that have been touched since it last
 * passed. It moves as pages leave, so a program that fits its budget pays nothing for it.
 *
 * `auto` is the cache's. Its misses are the pages that are read, and its hits those that the hand
 * finds touched.
 */
#pragma once

#include "librpswap/pager/state.h"

/* Returns REPLACEMENT_POLICIES for an unknown name. */
enum replacement_policy replacement_named(const char *name);
void replacement_init(struct replacement *replacement, enum replacement_policy policy);

/* Makes a resident page FRESH, or PINNED if it has pins. */
void replacement_admit(struct pager *pager, uint32_t page);
void replacement_note_miss(struct pager *pager);

/* Returns a page of the pool, which the caller must move, or NO_PAGE if the pool is empty. */
uint32_t replacement_choose(struct pager *pager);
/* Moves the hand as far as the choices so far have earned. */
void replacement_look(struct pager *pager);
