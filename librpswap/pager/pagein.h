/*
 * Bringing pages in. Each is checked against the checksum that it left with. A page that cannot be
 * had is ABSENT again, unless a thread is waiting for it: then it is LOST, and gives SIGBUS.
 */
#pragma once

#include "librpswap/pager/state.h"

/* Asks for a page that is ABSENT, without haste. It comes writable if the program will write. */
void pagein_hint(struct pager *pager, uint32_t page, bool writes);
/* Takes a hint back, unless the page has pins. */
void pagein_cancel(struct pager *pager, uint32_t page);
/* A thread is waiting for a page that is neither resident nor lost. */
void pagein_await(struct pager *pager, uint32_t page, bool writes);

/* Deals with the reads that have ended, and starts those that there is room for. */
void pagein_run(struct pager *pager);
/* Gives up on the pages that a thread has waited too long for. */
void pagein_tick(struct pager *pager);
