/* An operator's orders to take memory back. Each lease has a bit for each order that wants it. */
#pragma once

#include "proto/control.h"

enum {
    ORDERS_MAX = 32,
};

struct lending;

/* What an operator wants back. With neither field, it is everything, and lending stops. */
struct revoke_order {
    const char *client;    /* only the leases of clients with this name; or NULL */
    uint64_t amount_bytes; /* at least this much of what is leased; or 0 */
    bool force;            /* drop a lease as soon as its client cannot move it, or is silent */
};

struct revoke_progress {
    uint64_t total_bytes, left_bytes; /* it is done, and the memory is free, when none are left */
    uint64_t dropped_bytes;           /* taken without the client's consent */
    char obstacle[2 * TEXT_BYTES];    /* why some lease is not moving; or empty */
};

/* What a handle stands for. */
struct open_order {
    bool open, everything, force;
    uint64_t total_bytes, dropped_bytes;
};

/* These four are as lender_revoke() and the three that follow it. */
int order_open(struct lending *lending, const struct revoke_order *order);
void order_progress(const struct lending *lending, int handle, struct revoke_progress *progress);
void order_drop(struct lending *lending, int handle);
void order_end(struct lending *lending, int handle);

/* Drops the blocked leases of orders that may use force. */
void order_run(struct lending *lending);
