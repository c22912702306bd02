#include "rpclient/nbd/pool.h"

#include <assert.h>

static void add_buffers(struct pool *pool, struct pool_buffers *buffers)
{
    for (size_t i = 0; i < POOL_SHARE_SLOTS; i++) {
        buffers->slots[i] = (struct slot){.bytes = buffers->pages[i]};
        list_append(&pool->free, &buffers->slots[i].link);
    }
}

void pool_init(struct pool *pool, struct pool_buffers *buffers, unsigned shares)
{
    list_init(&pool->free);
    list_init(&pool->waiting);
    pool->unpromised = shares * POOL_SHARE_SLOTS;
    pool->round = 0;
    for (unsigned i = 0; i < shares; i++)
        add_buffers(pool, &buffers[i]);
}

void pool_ask(struct pool *pool, struct ticket *ticket, struct share *share, unsigned slots)
{
    assert(slots <= POOL_SHARE_SLOTS);
    *ticket = (struct ticket){.share = share, .slots = slots};
    list_append(&pool->waiting, &ticket->link);
}

void pool_grant(struct pool *pool, void (*granted)(struct ticket *))
{
    bool overtaking = false;

    pool->round++;
    list_for_each (at, &pool->waiting) {
        struct ticket *ticket = container_of(at, struct ticket, link);
        struct share *share = ticket->share;

        if (share->slots + ticket->slots > POOL_SHARE_SLOTS || (overtaking && !ticket->runnable))
            share->passed_over_in = pool->round;
        if (share->passed_over_in == pool->round) {
            overtaking = true;
            continue;
        }
        if (ticket->slots > pool->unpromised)
            return;
        pool->unpromised -= ticket->slots;
        share->slots += ticket->slots;
        ticket->granted = true;
        list_remove(at);
        granted(ticket);
    }
}

void pool_surrender(struct pool *pool, struct ticket *ticket)
{
    if (!ticket->granted)
        return;
    ticket->granted = false;
    ticket->share->slots -= ticket->slots;
    pool->unpromised += ticket->slots;
}
