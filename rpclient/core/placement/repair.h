/*
 * Choosing a stretch's next fill. A holder gets the pages that it lacks from another lender, or
 * failing that through the client.
 */
#pragma once

#include "rpclient/core/placement/plan.h"

/* Starts a fill of one of `replicas` if one is needed, and cancels one that cannot finish. */
void repair_plan(struct placement *placement, struct plan *plan, holder_set replicas);

/* The lender that has the lease `index` has sent a FORWARDED. */
void repair_reported(struct placement *placement, struct plan *plan, unsigned index,
                     const struct message *report);
