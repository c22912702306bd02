#include "tests/sim/recall.h"

struct recall recall_give(struct node *lender, struct revoke_order wanted)
{
    struct recall order = {lender, lender_revoke(lender->lender, &wanted, lender->sim->now)};

    sim_check(lender->sim, order.handle >= 0);
    node_wake(lender);
    return order;
}

struct revoke_progress recall_progress(struct recall order)
{
    struct revoke_progress progress;

    lender_revoke_progress(order.lender->lender, order.handle, &progress);
    return progress;
}

bool recall_done(struct recall order)
{
    return recall_progress(order).left_bytes == 0;
}

void recall_end(struct recall order)
{
    lender_revoke_end(order.lender->lender, order.handle, order.lender->sim->now);
    node_wake(order.lender);
}

void recall_complete(struct recall order, uint64_t limit_ns)
{
    struct sim *sim = order.lender->sim;

    sim_await(sim, recall_done(order), limit_ns);
    sim_check_equal(sim, recall_progress(order).dropped_bytes, 0);
    recall_end(order);
}

int recall_resume(struct node *lender)
{
    int result = lender_resume(lender->lender, lender->sim->now);

    node_wake(lender);
    return result;
}
