/*
 * The half of the client's core that decides who holds each stretch. It talks to traders and
 * lenders over the control connections, and tells paging the outcome. Each file calls only those
 * below it:
 *
 *   placement.c   entry points
 *   start.c       when the client is ready, or gives up
 *   planner/      which stretches to look at, and the next step of each
 *   room/         lenders that cannot grow, and warnings of that
 *   search.c      asking traders for lenders
 *   connection.c  the control connection to one lender
 *   liveness.c    what follows when a lender fails or recovers
 *   rollback.c    when another run has used this client's leases
 *   locate.c      finding a lender again, or giving it up
 *   terms.c       QoS
 *   choose.c      which lender to ask
 *   totals.c      sums over the stretches
 *   replicas.c    what each stretch should have
 *   repair.c      which holder to fill, and how
 *   leasing.c     asking for leases, and giving them up
 *   saved.c       what a successor needs
 *   plan.c        a stretch's leases
 *   peer.c        the lenders that the client knows
 *
 * Events only record what has changed. The planner then looks afresh at the stretches that it
 * may concern, so no decision depends on the order of events.
 */
#pragma once

#include "rpclient/core/paging/paging.h"
#include "rpclient/core/placement/peer.h"
#include "rpclient/core/placement/plan.h"
#include "rpclient/core/placement/planner/agenda.h"
#include "rpclient/core/placement/planner/planner.h"
#include "rpclient/core/placement/replicas.h"
#include "rpclient/core/placement/rollback.h"
#include "rpclient/core/placement/room/outlook.h"
#include "rpclient/core/placement/search.h"
#include "rpclient/core/placement/terms.h"
#include "rpclient/core/placement/totals.h"

struct placement {
    struct context *context;
    struct paging *paging;
    struct run run;
    struct saved_run saved_run; /* as it last was */

    struct plan *plans; /* one for each stretch */
    struct agenda agenda;
    struct planner planner;
    struct pace pace;
    struct totals totals;
    struct outlook outlook;
    uint64_t retry_at_ns; /* when writes that were refused may next try again */
    uint64_t retry_pause_ns;
    uint64_t shed_quiet_ns; /* giving up mirrors is not logged again before then */

    struct list peers;
    uint64_t peers_due_ns;
    uint64_t firewalled[SESSIONS_PER_CLIENT]; /* a ring of incarnations that drop UDP */
    unsigned firewalled_next;

    struct search search;
    struct terms_change terms_change;
    uint64_t quiet_until_ns; /* being stuck is not logged again before then */
    bool announced_wait, announced_trader_wait, warned_of_case;
};

/* `placement` must be zeroed. Returns 0 or -ENOMEM. */
int placement_init(struct placement *placement, struct paging *paging, uint64_t incarnation);
/* Sends nothing. It comes after paging_destroy(), and is safe if placement_init() never ran. */
void placement_destroy(struct placement *placement);

/* Of a successor, once paging has taken over. Returns 0, -ENOMEM, or -EBADMSG with `*why`. */
int placement_resume(struct placement *placement, const char **why);
/* Closes every connection without a word. `closed`, or NULL, is one that the driver has closed. */
void placement_abandon(struct placement *placement, const struct conn *closed);

/* The events of `struct core` that concern control connections. */
void placement_opened(struct placement *placement, struct conn *conn);
void placement_message(struct placement *placement, struct conn *conn,
                       const struct message *message);
void placement_closed(struct placement *placement, struct conn *conn, int error);

/* Does what is due, and returns the next deadline. While the client starts, it sets the phase. */
uint64_t placement_run(struct placement *placement);

/* Whether the planner has seen every event, so that the totals can be trusted. */
static inline bool placement_is_current(const struct placement *placement)
{
    return !placement->context->changed && !planner_is_busy(&placement->planner);
}

/* Releases every lease, and closes every connection. */
void placement_stop(struct placement *placement);
