#include "rpclient/core/placement/terms.h"

#include "rpclient/core/placement/placement.h"

#include <errno.h>
#include <stdio.h>

/* A lender that has not answered by then is asked again when it reconnects. */
#define CHANGE_TIMEOUT (3 * SECOND)

void terms_offer(struct peer *peer)
{
    const struct qos *qos = &peer->placement->context->config.qos;

    session_set_paced(&peer->session, qos->no_spare);
    if (peer->control != CONTROL_UP)
        return;
    peer_send(peer, &(struct message){.type = MSG_QOS,
                                      .slice_ns = qos->slice_ns,
                                      .period_ns = qos->period_ns,
                                      .flags = qos->no_spare ? FLAG_NO_SPARE : 0});
    peer->terms_pending++;
}

static void offer_to_all(struct placement *placement, const struct qos *qos)
{
    placement->context->config.qos = *qos;
    list_for_each (at, &placement->peers)
        terms_offer(container_of(at, struct peer, link));
}

void terms_answered(struct peer *peer, const struct message *answer)
{
    struct placement *placement = peer->placement;
    struct terms_change *change = &placement->terms_change;

    /* Only the answer to the latest offer counts. */
    if (peer->terms_pending == 0 || --peer->terms_pending > 0)
        return;
    peer->terms_refused = answer->flags & FLAG_FAILED;
    context_changed(placement->context);
    if (!peer->terms_refused)
        return;
    if (peer->leases == 0) {
        if (placement->context->phase == CLIENT_STARTING)
            context_blame(placement->context, CAUSE_DIAGNOSIS, "lender %s: %s; lower --qos-slice",
                          peer->session.name, answer->text);
    } else if (change->outcome == -EINPROGRESS) {
        snprintf(change->why, sizeof(change->why), "lender %s: %s", peer->session.name,
                 answer->text);
        change->outcome = -ENOSPC;
        offer_to_all(placement, &change->previous);
    } else {
        io_log(placement->context->io, LEVEL_WARNING, "lender %s keeps its earlier QoS terms: %s",
               peer->session.name, answer->text);
    }
}

uint64_t terms_run(struct placement *placement)
{
    struct terms_change *change = &placement->terms_change;

    if (change->outcome != -EINPROGRESS)
        return NEVER;
    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->leases == 0 || (peer->control == CONTROL_UP && !peer->terms_pending))
            continue;
        if (placement->context->now < change->deadline_ns)
            return change->deadline_ns;
        snprintf(change->why, sizeof(change->why),
                 "lender %s has not answered; it will be asked when it does", peer->session.name);
        change->outcome = -ETIMEDOUT;
        return NEVER;
    }
    change->outcome = 0;
    return NEVER;
}

int terms_change(struct placement *placement, const struct qos *qos, uint64_t now)
{
    if (placement->terms_change.outcome == -EINPROGRESS)
        return -EBUSY;
    placement->terms_change = (struct terms_change){
        .outcome = -EINPROGRESS,
        .previous = placement->context->config.qos,
        .deadline_ns = now + CHANGE_TIMEOUT,
    };
    offer_to_all(placement, qos);
    return 0;
}
