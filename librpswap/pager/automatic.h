/*
 * The policy `auto`. It switches between LRU and MRU by the cache's rule, in cache/adapt.h. Its
 * misses are the pages that are read, and its hits those that are found to have been touched.
 *
 * A cache that tries MRU in vain loses some hits, but a program can thrash. So a trial of MRU is
 * first rehearsed, while LRU stays in force. MRU would keep the pool as it is, so the rehearsal
 * counts the uses of all other pages as misses. Only if MRU wins that does it get its real trial.
 */
#pragma once

#include "librpswap/pager/state.h"

/* Returns 0 or -ENOMEM. Free it, as a zeroed one, in either case. */
int automatic_init(struct automatic *automatic, uint32_t page_count);
void automatic_free(struct automatic *automatic);

/* May change the policy in force. */
void automatic_note_use(struct pager *pager, uint32_t page, bool missed);
