/*
 * Makes overlapping requests take effect in arrival order. Each claims a range of pages, and may
 * touch them once every earlier claim on any of them has been released.
 */
#pragma once

#include "base/list.h"

enum {
    ORDER_BUCKETS = 4096,
};

struct claim {
    struct list link;
    uint32_t first, end;
    unsigned blockers; /* earlier claims that overlap it */
    unsigned blocked;  /* later ones */
};

struct order {
    struct list claims; /* oldest first; UINT16_MAX at most */
    /* Claims on each page number modulo ORDER_BUCKETS. Most claims find zeros and need no search.
     */
    uint16_t buckets[ORDER_BUCKETS];
};

void order_init(struct order *order);
void order_claim(struct order *order, struct claim *claim, uint32_t first, uint32_t end);

/* Calls `unblocked` for each claim that was waiting only for this one. It may not call back. */
void order_release(struct order *order, struct claim *claim, void (*unblocked)(struct claim *));
