/*
 * Whether a lender is of use, judged on the data path alone.
 *
 *     UNPROVEN, SILENT -> LIVE   it answers a datagram
 *     LIVE -> FALTERING          it answers, but stalls or stutters (proto/progress.h)
 *     FALTERING -> LIVE          it has done neither for a probation, which doubles each time
 *     LIVE, FALTERING -> SILENT  nothing is heard for `dead-after` since something was sent
 *
 * A lender that falters is replaced like a silent one, but still serves what no other holder can.
 * A new connection that brings no datagrams is reported as a firewall, once.
 */
#include "rpclient/state.h"

#define FIREWALL_AFTER SECOND
#define FORGIVEN_AFTER (600 * SECOND)

enum {
    PROBATION_MIN = 2, /* both in units of `dead-after` */
    PROBATION_MAX = 8,
};

static const char *fault_text(unsigned faults)
{
    if (faults & FAULT_WRITES_STALL)
        return "it answers pings, but pages do not reach it; check the path for a low MTU or a "
               "filter";
    if (faults & FAULT_READS_STALL)
        return "it answers pings, but sends no pages; check the path for a low MTU or a filter";
    return "it stalls for most of each second; check its host's load, and its link";
}

/* The client keeps this record, since a lender of no use is let go and then found again. */
static uint64_t *find_firewalled(const struct peer *peer)
{
    for (size_t i = 0; i < ARRAY_LEN(peer->client->firewalled); i++)
        if (peer->client->firewalled[i] == peer->incarnation)
            return &peer->client->firewalled[i];
    return NULL;
}

static void leave_service(struct peer *peer, enum peer_liveness liveness, const char *why)
{
    struct client *client = peer->client;

    peer->liveness = liveness;
    holders_drop(peer, HOLDER_ASKED);
    peer_note_trouble(peer, why);
    if (peer->holders > 0) {
        peer_blame(peer, why);
        io_log(client->io, LEVEL_WARNING, "%s", client->cause);
    }
    client_changed(client);
}

static void enter_service(struct peer *peer)
{
    struct client *client = peer->client;
    uint64_t *firewalled = find_firewalled(peer);

    if (firewalled)
        *firewalled = 0;
    if (firewalled || (peer->liveness != PEER_UNPROVEN && peer->holders > 0))
        io_log(client->io, LEVEL_INFO, "lender %s %s again", peer->name,
               peer->liveness == PEER_FALTERING ? "serves pages" : "answers");
    peer->liveness = PEER_LIVE;
    peer->failures = 0;
    peer_note_trouble(peer, "");
    client_changed(client);
}

static void note_faults(struct peer *peer, unsigned faults)
{
    struct client *client = peer->client;
    uint64_t unit_ns = client->config.dead_after_ns;

    if (!peer->faults) {
        if (client->now >= peer->trusted_at_ns + FORGIVEN_AFTER)
            peer->probation_ns = 0;
        peer->probation_ns = min_u64(max_u64(2 * peer->probation_ns, PROBATION_MIN * unit_ns),
                                     PROBATION_MAX * unit_ns);
    }
    peer->trusted_at_ns = faults ? NEVER : client->now + peer->probation_ns;
    peer->faults = faults;
    client_changed(client);
}

void liveness_heard(struct peer *peer)
{
    unsigned faults = peer->requester.progress.faults;

    if (faults != peer->faults)
        note_faults(peer, faults);
    if (peer->client->now >= peer->trusted_at_ns) {
        if (peer->liveness != PEER_LIVE)
            enter_service(peer);
    } else if (peer->liveness != PEER_FALTERING && faults) {
        peer->redial = true;
        leave_service(peer, PEER_FALTERING, fault_text(faults));
    } else if (peer->liveness != PEER_FALTERING) {
        peer->liveness = PEER_FALTERING;
        client_changed(peer->client);
    }
}

static uint64_t watch_for_silence(struct peer *peer)
{
    struct client *client = peer->client;
    uint64_t since_ns = peer->requester.unanswered_since_ns;

    if (!peer_answers(peer))
        return NEVER;
    /* Whatever is sent later in this run will be looked at in time. */
    if (since_ns == NEVER)
        return client->now + client->config.dead_after_ns;
    if (client->now < since_ns + client->config.dead_after_ns)
        return since_ns + client->config.dead_after_ns;
    leave_service(peer, PEER_SILENT, SILENCE_TEXT);
    return NEVER;
}

/* An older connection proves nothing: it stays up for a while when a host freezes or dies. */
bool liveness_suggests_firewall(const struct peer *peer)
{
    return peer->control == CONTROL_UP && !peer_answers(peer) &&
           (peer->liveness == PEER_UNPROVEN || peer->control_ns > peer->requester.heard_ns);
}

static uint64_t watch_for_firewall(struct peer *peer)
{
    struct client *client = peer->client;

    if (!liveness_suggests_firewall(peer) || find_firewalled(peer))
        return NEVER;
    if (client->now < peer->control_ns + FIREWALL_AFTER)
        return peer->control_ns + FIREWALL_AFTER;
    client->firewalled[client->firewalled_next++ % PEERS_MAX] = peer->incarnation;
    io_log(client->io, LEVEL_WARNING, "lender %s at %s: " FIREWALL_TEXT, peer->name,
           addr_format(&peer->addr).text);
    peer_note_trouble(peer, FIREWALL_TEXT);
    if (client->phase == CLIENT_STARTING || peer->holders > 0) {
        peer_blame(peer, FIREWALL_TEXT);
        client_changed(client);
    }
    return NEVER;
}

uint64_t liveness_run(struct peer *peer)
{
    uint64_t deadline = watch_for_silence(peer);

    return min_u64(deadline, watch_for_firewall(peer));
}
