#include "rpclient/core/placement/placement.h"

#include "rpclient/core/placement/connection.h"
#include "rpclient/core/placement/leasing.h"
#include "rpclient/core/placement/locate.h"
#include "rpclient/core/placement/room/squeeze.h"
#include "rpclient/core/placement/saved.h"
#include "rpclient/core/placement/start.h"

#include <errno.h>
#include <stdlib.h>

int placement_init(struct placement *placement, struct paging *paging, uint64_t incarnation)
{
    placement->context = paging->context;
    placement->paging = paging;
    placement->run.incarnation = incarnation;
    placement->search.locate_at_ns = NEVER;
    list_init(&placement->peers);
    placement->plans = calloc(paging->stretch_count, sizeof(*placement->plans));
    if (!placement->plans)
        return -ENOMEM;
    for (uint32_t i = 0; i < paging->stretch_count; i++)
        placement->plans[i].stretch = &paging->stretches[i];
    placement->planner.work_per_run = PLANNER_WORK_PER_RUN;
    totals_init(placement);
    agenda_add_all(placement);
    return 0;
}

void placement_destroy(struct placement *placement)
{
    if (!placement->plans)
        return;
    list_for_each (at, &placement->peers)
        free(container_of(at, struct peer, link));
    free(placement->plans);
}

int placement_resume(struct placement *placement, const char **why)
{
    int error = saved_load(placement, why);

    if (error)
        return error;
    placement->search.answered = true;
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++)
        totals_count(placement, &placement->plans[i]);
    context_changed(placement->context);
    return 0;
}

static void hang_up(struct io *io, struct conn **conn, const struct conn *closed)
{
    if (*conn && *conn != closed)
        io->close(io, *conn);
    *conn = NULL;
}

void placement_abandon(struct placement *placement, const struct conn *closed)
{
    hang_up(placement->context->io, &placement->search.conn, closed);
    list_for_each (at, &placement->peers)
        hang_up(placement->context->io, &container_of(at, struct peer, link)->conn, closed);
}

/* Every entry point starts here, so that placement never acts on a lease that paging has lost. */
static void take_events(struct placement *placement)
{
    for (struct stretch *stretch; (stretch = stretch_next_changed(placement->paging));) {
        leasing_reconcile(&placement->plans[stretch->index]);
        plan_changed(placement, &placement->plans[stretch->index]);
    }
}

void placement_opened(struct placement *placement, struct conn *conn)
{
    take_events(placement);
    if (conn == placement->search.conn)
        search_opened(placement);
    else
        connection_opened(conn->user);
}

void placement_message(struct placement *placement, struct conn *conn,
                       const struct message *message)
{
    take_events(placement);
    if (conn == placement->search.conn)
        search_message(placement, message);
    else if (message->type == MSG_ROOM)
        squeeze_reported(conn->user, message);
    else
        connection_message(conn->user, message);
}

void placement_closed(struct placement *placement, struct conn *conn, int error)
{
    take_events(placement);
    if (conn == placement->search.conn)
        search_closed(placement, error);
    else
        connection_closed(conn->user, error);
}

/* Most runs only move pages, and their cost should not grow with the number of lenders. */
static uint64_t run_peers(struct placement *placement)
{
    const struct context *context = placement->context;

    if (!context->changed && context->now < placement->peers_due_ns)
        return placement->peers_due_ns;
    placement->peers_due_ns = NEVER;
    list_for_each (at, &placement->peers)
        placement->peers_due_ns =
            min_u64(placement->peers_due_ns, connection_run(container_of(at, struct peer, link)));
    return placement->peers_due_ns;
}

static uint64_t run_planner(struct placement *placement)
{
    bool has_changed = placement->context->changed;

    placement->context->changed = false;
    if (has_changed)
        planner_notify(placement);
    if (planner_run(placement) || has_changed) {
        paging_review(placement->paging);
        placement->search.locate_at_ns = locate_due_at(placement);
        placement->peers_due_ns = placement->outlook.due_ns = 0;
    }
    return max_u64(planner_due_at(placement), placement->context->now);
}

uint64_t placement_run(struct placement *placement)
{
    struct context *context = placement->context;

    take_events(placement);
    if (rollback_suspect(placement))
        connections_restart(placement);

    uint64_t deadline = run_peers(placement);

    deadline = min_u64(deadline, run_planner(placement));
    if (context->phase == CLIENT_READY)
        deadline = min_u64(deadline, outlook_run(placement));
    /* A search goes by the shortage, which is only partly known in the middle of a pass. */
    if (placement->search.running || placement->planner.stage == STAGE_IDLE)
        deadline = min_u64(deadline, search_run(placement));
    deadline = min_u64(deadline, terms_run(placement));
    saved_update_run(placement);
    return context->phase == CLIENT_STARTING ? min_u64(deadline, start_run(placement)) : deadline;
}

void placement_stop(struct placement *placement)
{
    take_events(placement);
    search_stop(placement);
    list_for_each (at, &placement->peers)
        connection_dismiss(container_of(at, struct peer, link));
}
