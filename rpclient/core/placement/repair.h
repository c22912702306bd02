/*
 * Choosing a stretch's next fill. A holder gets the pages that it lacks from another lender, or
 * failing that through the client.
 */
#pragma once

#include "rpclient/core/placement/plan.h"

struct read_sums {
    uint64_t count, waited_ns;
};

/*
 * Fills and reads may share processors and links. So fills are charged for the time by which reads
 * are slower than without them, and rest until that is a small part of all the time. They never
 * rest for a few reads, or for reads that they do not slow.
 */
struct pace {
    unsigned fills;        /* under way, when it last looked */
    uint64_t since_ns;     /* they have been charged for the time before this */
    struct read_sums seen; /* all reads up to then */
    struct read_sums calm; /* those of them that had no fill beside them */
    uint64_t rest_until_ns;
};

/* What keeps a stretch from a fill that it may need, other than its own holders or time. */
enum repair_wait {
    REPAIR_AWAITS_NOTHING,
    REPAIR_AWAITS_PLACE, /* repair_has_place() */
    REPAIR_AWAITS_LULL,  /* fills_are_few() */
};

uint64_t repair_rests_until(const struct placement *placement);
/* Whether there is a place for one more fill, and they are not resting. */
bool repair_has_place(const struct placement *placement);
/* Paces fills, and cancels those that cannot finish. It must see each connection go down. */
void repair_watch(struct placement *placement);
/* Starts a fill of one of `replicas` if one is needed. `partial` must be up to date. */
enum repair_wait repair_plan(struct placement *placement, struct plan *plan, holder_set replicas);

/* The lender that has the lease `index` has sent a FORWARDED. */
void repair_reported(struct placement *placement, struct plan *plan, unsigned index,
                     const struct message *report);
