/*
 * The page buffers that requests pass through. A request first gets a ticket for all the slots
 * that it can need at once, and then takes and returns them freely. So it never waits for a slot
 * while it holds one, and requests cannot deadlock over them.
 */
#pragma once

#include "base/layer.h"

enum {
    /* The most that one connection holds of a pool: 2 MiB, unaligned, and two spare pages. */
    POOL_SHARE_SLOTS = 512 + 1 + 2,
    /* With two, one stuck connection leaves room for any request of another. */
    POOL_SHARES_MAX = 2,
};

struct nbd_request;

struct slot {
    struct page_io io;
    struct list link;
    uint8_t *bytes; /* PAGE_BYTES, for good */
    struct nbd_request *request;
    struct slot *spare; /* holds the old page, while part of it is being replaced */
    bool loaded;
};

/* One connection's use of a pool. */
struct share {
    unsigned slots;
    uint64_t passed_over_in; /* a round of pool_grant */
};

struct ticket {
    struct list link;
    struct share *share;
    unsigned slots;
    bool runnable; /* its request waits for nothing else */
    bool granted;
};

struct pool {
    struct list free;    /* last in, first out, to stay in the CPU's cache */
    struct list waiting; /* tickets, oldest first */
    unsigned unpromised;
    uint64_t round;
};

/* The memory for one share. */
struct pool_buffers {
    struct slot slots[POOL_SHARE_SLOTS];
    _Alignas(PAGE_BYTES) uint8_t pages[POOL_SHARE_SLOTS][PAGE_BYTES];
};

void pool_init(struct pool *pool, struct pool_buffers *buffers, unsigned shares);

/* Queues a ticket for POOL_SHARE_SLOTS at most. */
void pool_ask(struct pool *pool, struct ticket *ticket, struct share *share, unsigned slots);

/*
 * Grants tickets in order, but passes over a connection that has used up its share. Only runnable
 * tickets overtake: another might hold the slots that the request it waits for will need.
 */
void pool_grant(struct pool *pool, void (*granted)(struct ticket *));

/* Ends a ticket whose slots are all back. Harmless on one that is not granted. */
void pool_surrender(struct pool *pool, struct ticket *ticket);

static inline struct slot *pool_take(struct pool *pool)
{
    return container_of(list_pop(&pool->free), struct slot, link);
}

static inline void pool_put(struct pool *pool, struct slot *slot)
{
    list_remove(&slot->link);
    list_prepend(&pool->free, &slot->link);
}
