/*
 * Choosing a stretch's next fill. A holder gets the pages that it lacks from another lender, or
 * failing that through the client.
 */
#pragma once

#include "rpclient/core/placement/plan.h"

/* What keeps a stretch from a fill that it may need, other than its own holders or time. */
enum repair_wait {
    REPAIR_AWAITS_NOTHING,
    REPAIR_AWAITS_PLACE, /* fills_have_place() */
    REPAIR_AWAITS_LULL,  /* fills_are_few() */
};

/* Cancels the fills that cannot finish. It must see every connection that goes down. */
void repair_watch(struct placement *placement);
/* Starts a fill of one of `replicas` if one is needed. `partial` must be up to date. */
enum repair_wait repair_plan(struct placement *placement, struct plan *plan, holder_set replicas);

/* The lender that has the lease `index` has sent a FORWARDED. */
void repair_reported(struct placement *placement, struct plan *plan, unsigned index,
                     const struct message *report);
