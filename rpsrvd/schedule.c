/* Whose replies go next: everyone who is owed some takes a turn. */
#include "rpsrvd/state.h"

enum {
    TURN_REPLIES = 32,
};

void share_init(struct share *share, struct lender *lender, const struct responder_ops *ops)
{
    list_init(&share->link);
    responder_init(&share->responder, ops, &lender->assemblies);
}

void share_destroy(struct share *share)
{
    list_remove(&share->link);
    responder_close(&share->responder);
}

static void queue_if_owed(struct share *share, struct lender *lender)
{
    if (list_empty(&share->link) && responder_waiting(&share->responder) != REPLY_LANES)
        list_append(&lender->runnable, &share->link);
}

bool share_receive(struct share *share, struct lender *lender, const struct path *path,
                   const uint8_t *bytes, size_t size)
{
    if (!responder_receive(&share->responder, path, bytes, size))
        return false;
    queue_if_owed(share, lender);
    return true;
}

uint64_t schedule_run(struct lender *lender)
{
    if (list_empty(&lender->runnable))
        return NEVER;

    struct share *share = container_of(list_pop(&lender->runnable), struct share, link);

    responder_serve(&share->responder, TURN_REPLIES);
    queue_if_owed(share, lender);
    return list_empty(&lender->runnable) ? NEVER : lender->now;
}
