/* An operator's orders to a lender, as `rpctl revoke` and `rpctl resume` give them. */
#pragma once

#include "tests/sim/sim.h"

#define EVERYTHING ((struct revoke_order){0})

struct recall {
    struct node *lender;
    int handle;
};

struct recall recall_give(struct node *lender, struct revoke_order wanted);
struct revoke_progress recall_progress(struct recall order);
bool recall_done(struct recall order);
void recall_end(struct recall order);

/* Runs until the order is met with every client's consent, and ends it. */
void recall_complete(struct recall order, uint64_t limit_ns);

/* Returns what lender_resume() does. */
int recall_resume(struct node *lender);
