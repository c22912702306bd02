/* An operator's orders to take memory back. Each lease has a bit for each order that wants it. */
#pragma once

#include "proto/control.h"

enum {
    ORDERS_MAX = 32,
};

struct lease;
struct lending;

/* What an operator wants back. With neither field, it is everything, and lending stops. */
struct revoke_order {
    const char *client;    /* only the leases of clients with this name; or NULL */
    uint64_t amount_bytes; /* at least this much of what is leased; or 0 */
    bool force;            /* drop a lease as soon as its client cannot move it, or is silent */
    bool keeps_copies;     /* a client must not give up a copy for it */
};

struct revoke_progress {
    uint64_t total_bytes, left_bytes; /* it is done, and the memory is free, when none are left */
    uint64_t dropped_bytes;           /* taken without the client's consent */
    uint64_t unreplaced_bytes;        /* copies that clients have given up, for lack of room */
    char obstacle[2 * TEXT_BYTES];    /* why some lease is not moving; or empty */
    bool is_choosing;                 /* its leases, so the total will grow */
};

/* The leases that an order takes, one kind after another until it has its amount. */
enum order_stage {
    ORDER_DEAD_WEIGHT, /* with force, those of clients that have long been silent */
    ORDER_LEAVING,     /* those that are on their way out already */
    ORDER_VICTIMS,
    ORDER_REST,
    ORDER_CHOSEN,
};

/* What a handle stands for. It is not used again while any lease has its bit. */
struct open_order {
    enum order_stage stage;
    bool everything, force, drops_all, keeps_copies;
    bool has_client;
    char client[NAME_BYTES];
    uint64_t amount_bytes, total_bytes, dropped_bytes, unreplaced_bytes;
    uint64_t left_bytes; /* lease.c keeps it */
};

// NOLINTBEGIN(bugprone-macro-parentheses): `handle` names a variable
#define for_each_order(handle, bits)                                                               \
    for (uint32_t handle##_left = (bits), handle;                                                  \
         handle##_left && (handle = (uint32_t)__builtin_ctz(handle##_left), true);                 \
         handle##_left &= handle##_left - 1)
// NOLINTEND(bugprone-macro-parentheses)

/* These four are as lender_revoke() and the three that follow it. lending_work() does the rest. */
int order_open(struct lending *lending, const struct revoke_order *wanted);
void order_progress(const struct lending *lending, int handle, struct revoke_progress *progress);
void order_drop(struct lending *lending, int handle);
void order_end(struct lending *lending, int handle);

/* Has the blocked leases of orders that may use force reviewed. */
void order_run(struct lending *lending);
/* Takes the orders that are still choosing their leases further. */
void order_choose(struct lending *lending);

/* For a review: the lease joins the orders that take it, and leaves those that have ended. */
void order_review(struct lease *lease);
/* Whether one of its orders has it dropped now. */
bool order_forces(const struct lease *lease);
