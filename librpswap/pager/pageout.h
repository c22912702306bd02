/*
 * Sending pages out. Victims are chosen ahead of need, and neighbours are written
 * together. A dirty page stays resident until the export has acknowledged it, however long that
 * takes.
 */
#pragma once

#include "librpswap/pager/state.h"

/* Starts a resident page that has no pins on its way out. */
void pageout_evict(struct pager *pager, uint32_t page);

/* Lets the program write to those of these pages that are resident: they are dirty, and stay. */
void pageout_allow_writes(struct pager *pager, struct span span);

/* Deals with the writes that have ended, chooses victims, drops clean ones and writes the rest. */
void pageout_run(struct pager *pager);
