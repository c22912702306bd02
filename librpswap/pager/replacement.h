/*
 * Which page leaves. The pool is in order of arrival, and `fifo` and `mru` take from its ends. For
 * `lru` a hand goes round the region, and renews the pages that have been touched since it last
 * passed. It moves as pages come and room runs short, so a program that fits pays nothing for it.
 *
 * The hand runs under `auto` too. There MRU spares a page that it was wrong about, until the hand
 * finds it untouched: a loop seldom comes without some pages that are in use all the time.
 */
#pragma once

#include "librpswap/pager/state.h"

/* Returns REPLACEMENT_POLICIES for an unknown name. */
enum replacement_policy replacement_named(const char *name);
void replacement_init(struct replacement *replacement, enum replacement_policy policy);

/* Makes a resident page FRESH, or PINNED if it has pins. */
void replacement_admit(struct pager *pager, uint32_t page);
/* Makes a page that has been dropped ABSENT. */
void replacement_dismiss(struct pager *pager, uint32_t page);
/* An ABSENT page is about to be asked for. */
void replacement_note_return(struct pager *pager, uint32_t page);

/* Returns a page of the pool, which the caller must move, or NO_PAGE if the pool is empty. */
uint32_t replacement_choose(struct pager *pager);
/* Moves the hand as far as the arrivals so far have earned. */
void replacement_look(struct pager *pager);
