/* The client's QoS terms, which every lender that holds its pages must accept. */
#include "rpclient/state.h"

#include <errno.h>
#include <stdio.h>

/* A lender that has not answered by then is asked again when it reconnects. */
#define CHANGE_TIMEOUT (3 * SECOND)

void terms_offer(struct peer *peer)
{
    const struct qos *qos = &peer->client->config.qos;

    peer->requester.progress.paced = qos->no_spare;
    if (peer->control != CONTROL_UP)
        return;
    peer_send(peer, &(struct message){.type = MSG_QOS,
                                      .slice_ns = qos->slice_ns,
                                      .period_ns = qos->period_ns,
                                      .flags = qos->no_spare ? FLAG_NO_SPARE : 0});
    peer->terms_pending++;
}

static void offer_to_all(struct client *client, const struct qos *qos)
{
    client->config.qos = *qos;
    list_for_each (at, &client->peers)
        terms_offer(container_of(at, struct peer, link));
}

void terms_answered(struct peer *peer, const struct message *answer)
{
    struct client *client = peer->client;
    struct terms_change *change = &client->terms_change;

    /* Only the answer to the latest offer counts. */
    if (peer->terms_pending == 0 || --peer->terms_pending > 0)
        return;
    peer->terms_refused = answer->flags & FLAG_FAILED;
    client_changed(client);
    if (!peer->terms_refused)
        return;
    if (peer->holders == 0) {
        if (client->phase == CLIENT_STARTING)
            client_blame(client, "lender %s: %s; lower --qos-slice", peer->name, answer->text);
    } else if (change->outcome == -EINPROGRESS) {
        snprintf(change->why, sizeof(change->why), "lender %s: %s", peer->name, answer->text);
        change->outcome = -ENOSPC;
        offer_to_all(client, &change->previous);
    } else {
        io_log(client->io, LEVEL_WARNING, "lender %s keeps its earlier QoS terms: %s", peer->name,
               answer->text);
    }
}

uint64_t terms_run(struct client *client)
{
    struct terms_change *change = &client->terms_change;

    if (change->outcome != -EINPROGRESS)
        return NEVER;
    list_for_each (at, &client->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->holders == 0 || (peer->control == CONTROL_UP && !peer->terms_pending))
            continue;
        if (client->now < change->deadline_ns)
            return change->deadline_ns;
        snprintf(change->why, sizeof(change->why),
                 "lender %s has not answered; it will be asked when it does", peer->name);
        change->outcome = -ETIMEDOUT;
        return NEVER;
    }
    change->outcome = 0;
    return NEVER;
}

struct qos client_qos(const struct client *client)
{
    return client->config.qos;
}

int client_change_qos(struct client *client, const struct qos *qos, uint64_t now)
{
    if (client->terms_change.outcome == -EINPROGRESS)
        return -EBUSY;
    client->terms_change = (struct terms_change){
        .outcome = -EINPROGRESS,
        .previous = client->config.qos,
        .deadline_ns = client_clock(client, now) + CHANGE_TIMEOUT,
    };
    offer_to_all(client, qos);
    return 0;
}

int client_qos_outcome(const struct client *client, const char **why)
{
    *why = client->terms_change.why;
    return client->terms_change.outcome;
}
