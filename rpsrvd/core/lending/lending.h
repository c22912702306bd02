/*
 * The half of the lender's core that decides how much to lend, to whom, and for how long. It talks
 * to traders and clients over the control connections, and tells serving the outcome. Each file
 * calls only those below it:
 *
 *   lending.c    entry points, and the periodic checks
 *   control.c    a client's control messages
 *   forecast.c   what taking memory back would do to the clients
 *   branch.c     clients that were rolled back or cloned
 *   review.c     carrying decisions out on each lease
 *   order.c      an operator's orders to take memory back
 *   shortage.c   taking it back because the host needs it
 *   expiry.c     dead clients
 *   victim.c     whose lease goes first
 *   revoke.c     the notice on a lease
 *   borrower.c   the clients that the lender knows
 *   lease.c      granting and releasing
 *   room.c       growing and shrinking the room of elastic leases
 *   publisher.c  sending the advert to the traders
 *   advert.c     how much to offer, and admission
 *   thrash.c     whether the host is thrashing
 *
 * A client may hold tens of thousands of leases, and pages must move while they are dealt with. So
 * whatever is done to many leases comes out of an allowance for each turn of the loop.
 */
#pragma once

#include "rpsrvd/core/lending/advert.h"
#include "rpsrvd/core/lending/borrower.h"
#include "rpsrvd/core/lending/lease.h"
#include "rpsrvd/core/lending/order.h"
#include "rpsrvd/core/lending/publisher.h"
#include "rpsrvd/core/lending/thrash.h"
#include "rpsrvd/core/serving/serving.h"

enum {
    LEASES_PER_TURN = 64,
};

enum lending_state {
    LENDING,
    LENDING_PAUSED, /* until the operator resumes it */
    LENDING_ENDED,
};

struct lending {
    struct lender_context *context;
    struct serving *serving;
    enum lending_state state;
    bool pause_keeps_copies; /* as its order said, which may have ended */
    uint64_t checked_ns, check_at_ns;

    uint32_t allowance, leases_per_turn;

    struct list borrowers;
    struct list reviewing;                   /* some of those */
    struct list dismissed;                   /* evicted, with leases that have yet to be dropped */
    struct watermark departed[DEPARTED_MAX]; /* a ring */
    unsigned departed_next;
    uint64_t leased_bytes;
    bool rooms_changed;     /* since rooms_run() */
    struct id_list orphans; /* the identities of clients that seem dead, and hold leases */

    struct advert advert;
    struct publisher publisher;

    bool pressing;            /* some lease may be pressed */
    bool is_over_limit;       /* they are pressed only because lend-max has been lowered */
    bool relenting;           /* the host no longer needs those that are blocked */
    uint64_t shortfall_bytes; /* the host's need, beyond what has been pressed */
    uint64_t pressed_bytes;   /* since that was last logged */
    struct thrash_detector detector;
    uint64_t thrash_at_ns; /* when it is next judged */
    struct open_order orders[ORDERS_MAX];
    uint32_t open_orders, choosing_orders; /* a bit for each */
    struct forecast forecast;
};

/* What `serving` must have been set up with. */
extern const struct serving_events lending_events;

/* `lending` must be zeroed. `host` is the first measurement. */
void lending_init(struct lending *lending, struct serving *serving,
                  const struct host_figures *host);

/* These do what is due, and return the next deadline. The first may release leases. */
uint64_t lending_check(struct lending *lending);
uint64_t lending_advertise(struct lending *lending);

/* Carries out decisions as far as the allowance goes. lending_check() does the rest. */
void lending_work(struct lending *lending);

/* As lender_resume() and lender_drain(). */
int lending_resume(struct lending *lending);
void lending_drain(struct lending *lending);

/* Releases every lease, and forgets every client. */
void lending_stop(struct lending *lending);

/* Takes one lease from this turn's allowance. Returns false if none is left. */
static inline bool lending_spend(struct lending *lending)
{
    if (lending->allowance == 0)
        return false;
    lending->allowance--;
    return true;
}

/* Has the next run check the host and the clients, whenever it last did. */
static inline void lending_check_soon(struct lending *lending)
{
    lending->check_at_ns = 0;
}
