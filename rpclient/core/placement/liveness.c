#include "rpclient/core/placement/liveness.h"

#include "rpclient/core/placement/leasing.h"
#include "rpclient/core/placement/placement.h"

#define FIREWALL_AFTER SECOND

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
    for (size_t i = 0; i < ARRAY_LEN(peer->placement->firewalled); i++)
        if (peer->placement->firewalled[i] == peer->incarnation)
            return &peer->placement->firewalled[i];
    return NULL;
}

static void leave_service(struct peer *peer, const char *why)
{
    struct context *context = peer->placement->context;

    leasing_drop_all(peer, LEASE_ASKED);
    peer_note_trouble(peer, why);
    if (peer->leases > 0 || peer->liveness == LENDER_UNPROVEN) {
        peer_blame(peer, CAUSE_DIAGNOSIS, why);
        io_log(context->io, LEVEL_WARNING, "%s", context->cause.text);
    }
}

static void enter_service(struct peer *peer)
{
    uint64_t *firewalled = find_firewalled(peer);

    if (firewalled)
        *firewalled = 0;
    if (firewalled || (peer->liveness != LENDER_UNPROVEN && peer->leases > 0))
        io_log(peer->placement->context->io, LEVEL_INFO, "lender %s %s again", peer->session.name,
               peer->liveness == LENDER_FALTERING ? "serves pages" : "answers");
    peer->failures = 0;
    peer_note_trouble(peer, "");
}

static void follow_session(struct peer *peer)
{
    const struct session *session = &peer->session;

    if (session->liveness == peer->liveness)
        return;
    if (session->liveness == LENDER_LIVE) {
        enter_service(peer);
    } else if (session->liveness == LENDER_SILENT) {
        peer->placement->run.key_is_doubtful |= peer->leases > 0;
        peer->redial = true;
        leave_service(peer, SILENCE_TEXT);
    } else if (session->faults) {
        /* Silence has had it called already, and the new session needs time to prove itself. */
        peer->redial |= peer->liveness != LENDER_SILENT;
        leave_service(peer, fault_text(session->faults));
    }
    peer->liveness = session->liveness;
}

/* An older connection proves nothing: it stays up for a while when a host freezes or dies. */
bool liveness_suggests_firewall(const struct peer *peer)
{
    return peer->control == CONTROL_UP && !session_answers(&peer->session) &&
           peer->control_ns > peer->session.requester.heard_ns;
}

static uint64_t watch_for_firewall(struct peer *peer)
{
    struct placement *placement = peer->placement;

    if (!liveness_suggests_firewall(peer) || find_firewalled(peer))
        return NEVER;
    if (placement->context->now < peer->control_ns + FIREWALL_AFTER)
        return peer->control_ns + FIREWALL_AFTER;
    placement->firewalled[placement->firewalled_next++ % SESSIONS_PER_CLIENT] = peer->incarnation;
    io_log(placement->context->io, LEVEL_WARNING, "lender %s at %s: " FIREWALL_TEXT,
           peer->session.name, addr_format(&peer->addr).text);
    peer_note_trouble(peer, FIREWALL_TEXT);
    if (placement->context->phase == CLIENT_STARTING || peer->leases > 0) {
        peer_blame(peer, CAUSE_DIAGNOSIS, FIREWALL_TEXT);
        context_changed(placement->context);
    }
    return NEVER;
}

uint64_t liveness_run(struct peer *peer)
{
    uint64_t deadline = session_watch(&peer->session);

    follow_session(peer);
    return min_u64(deadline, watch_for_firewall(peer));
}
