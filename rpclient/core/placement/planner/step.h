/*
 * Takes a stretch a step towards what it should have (replicas.h). It leases more when there are
 * too few replicas, fills them, and lets any other holder go once every replica has all its pages.
 * That one rule covers a revocation, a lender that dies or comes back, and a return from the disk.
 * A copy is never given up just because its lender is silent.
 *
 * A step depends only on its own stretch, its lenders and the totals.
 */
#pragma once

#include "rpclient/core/placement/repair.h"

/* Forgets its leases on lenders that are gone for good. */
void step_drop_retired(struct placement *placement, struct plan *plan);
/* Gives up all its leases, for a start that will be tried again. */
void step_back_off(struct placement *placement, struct plan *plan);

/* These two need plan_is_informed(). The first releases and fills holders. */
enum repair_wait step_take(struct placement *placement, struct plan *plan);
/* Asks for the leases that it lacks, or does without. Without `mirrors`, only for a first copy. */
void step_place(struct placement *placement, struct plan *plan, bool mirrors);
