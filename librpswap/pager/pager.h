/* The pager moves a region's pages between its mapping and its export. state.h has its plan. */
#pragma once

#include "librpswap/pager/faults.h"
#include "librpswap/pager/orders.h"

/* For the first `page_count` pages. Returns 0 or -ENOMEM. Free it in either case, or if zeroed. */
int pager_init(struct pager *pager, struct mapping *mapping, struct export *export,
               uint32_t page_count, uint64_t budget_pages, enum replacement_policy policy);
/* The export must have none of its transfers. */
void pager_free(struct pager *pager);

/* Does all that can be done without waiting. Due after any fault, order, tick or reply. */
void pager_run(struct pager *pager);

/* Due PATIENCE_TICKS times in each timeout. */
void pager_tick(struct pager *pager);
