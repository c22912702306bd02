#include "rpclient/core/placement/connection.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/leasing.h"
#include "rpclient/core/placement/liveness.h"
#include "rpclient/core/placement/locate.h"
#include "rpclient/core/placement/placement.h"
#include "rpclient/core/placement/room/needs.h"
#include "rpclient/core/placement/saved.h"

#include <errno.h>

#define RECONNECT_MIN  (50 * MILLISECOND)
#define RECONNECT_MAX  (2 * SECOND)
#define ANSWER_TIMEOUT (3 * SECOND)
#define STALLED_RETRY  (15 * SECOND)
/* How long to go on trying to tell an unreachable lender that it may drop our leases. */
#define CLEANUP_LINGER (3600 * SECOND)

static void set_control(struct peer *peer, enum peer_control control)
{
    peer->control = control;
    peer->redial = false;
    peer->control_ns = peer->placement->context->now;
    context_changed(peer->placement->context);
}

static void disconnect(struct peer *peer)
{
    if (peer->conn)
        peer->placement->context->io->close(peer->placement->context->io, peer->conn);
    peer->conn = NULL;
    peer->resuming = false;
    peer->syncs_pending = peer->terms_pending = 0;
    peer->next_keep = NO_STRETCH;
    if (peer->cleanup == CLEANUP_SENT)
        peer->cleanup = CLEANUP_NEEDED;
    leasing_drop_all(peer, LEASE_ASKED);
    peer->asked_bytes = peer->asked_count = 0;
    set_control(peer, CONTROL_DOWN);
}

/* The connection was of no use: next time, try another address. */
static void fail(struct peer *peer, enum cause_rank rank, const char *why)
{
    if (peer->placement->context->phase == CLIENT_STARTING)
        peer_blame(peer, rank, why);
    if (peer->placement->context->phase == CLIENT_READY &&
        peer->placement->totals.shortage.leases > 0 && peer->session.liveness == LENDER_UNPROVEN &&
        !*peer->trouble)
        io_log(peer->placement->context->io, LEVEL_WARNING,
               "lender %s at %s offers room, but cannot be used: %s", peer->session.name,
               addr_format(peer_addr(peer)).text, why);
    if (peer->session.liveness != LENDER_FALTERING)
        peer_note_trouble(peer, why);
    if (peer->control != CONTROL_UP || !peer_is_live(peer)) {
        peer->failures++;
        peer->next_addr++;
    }
    disconnect(peer);
}

void connections_restart(struct placement *placement)
{
    list_for_each (at, &placement->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        session_end(&peer->session);
        disconnect(peer);
        peer->failures = 0;
        peer->liveness = peer->session.liveness; /* the lender is not to blame */
    }
}

static void forget(struct peer *peer)
{
    disconnect(peer);
    leasing_drop_all(peer, LEASE_HELD);
    peer->cleanup = CLEANUP_NONE;
    saved_update_peer(peer);
    peer_free(peer);
}

/* Dropping a lease takes a walk through its pages, so the planner does that a few at a time. */
static void retire(struct peer *peer)
{
    struct placement *placement = peer->placement;

    placement->run.key_is_doubtful = true;
    peer_blame(peer, CAUSE_DIAGNOSIS, "it has restarted without its pages");
    io_log(placement->context->io, LEVEL_WARNING, "%s", placement->context->cause.text);
    session_end(&peer->session);
    disconnect(peer);
    peer->retired = true;
    saved_update_peer(peer);
}

static void go_on_synchronising(struct peer *peer)
{
    peer->next_keep = leasing_announce(peer, peer->next_keep);
    if (peer->next_keep == NO_STRETCH)
        peer_send(peer, &(struct message){.type = MSG_SYNC});
}

/* Tells the lender what we hold, so that it releases the rest. */
static void synchronise(struct peer *peer)
{
    if (peer->next_keep == NO_STRETCH)
        peer->syncs_pending++;
    peer->next_keep = 0;
    go_on_synchronising(peer);
    if (peer->leases == 0 && peer->cleanup == CLEANUP_NEEDED)
        peer->cleanup = CLEANUP_SENT;
}

void connection_dismiss(struct peer *peer)
{
    /* The KEEPs that have been sent hold good for one SYNC. */
    if (peer->next_keep != NO_STRETCH)
        peer_send(peer, &(struct message){.type = MSG_SYNC});
    peer_send(peer, &(struct message){.type = MSG_SYNC});
    forget(peer);
}

/* Returns a free index, making room if some lender holds nothing, or else 0. */
static uint32_t vacant_index(struct placement *placement)
{
    struct peer *stalest = NULL;

    for (uint32_t index = 1; index < SESSIONS_PER_CLIENT; index++) {
        if (!placement->paging->sessions[index])
            return index;

        struct peer *peer = container_of(placement->paging->sessions[index], struct peer, session);

        if (peer->leases == 0 && (!stalest || peer->wanted_ns < stalest->wanted_ns))
            stalest = peer;
    }
    if (!stalest)
        return 0;

    uint32_t index = session_index(&stalest->session);

    connection_dismiss(stalest);
    return index;
}

/* Each such pair counts as two domains, though it is probably one. */
static void doubt_domain(struct placement *placement, const struct message *advert,
                         const char *whose, const char *domain)
{
    if (placement->warned_of_case || !names_differ_in_case(advert->domain, domain))
        return;
    placement->warned_of_case = true;
    io_log(placement->context->io, LEVEL_WARNING,
           "lender %s has the domain '%s', and %s has '%s'. These differ only in case, but count "
           "as two domains; spell them alike if the hosts fail together",
           advert->name, advert->domain, whose, domain);
}

static void doubt_domains(struct placement *placement, const struct message *advert)
{
    doubt_domain(placement, advert, "this client", placement->context->config.domain);
    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        doubt_domain(placement, advert, peer->session.name, peer->domain);
    }
}

void connection_consider(struct placement *placement, const struct message *advert)
{
    if (advert->addrs.count == 0 || strcmp(advert->domain, placement->context->config.domain) == 0)
        return;

    struct peer *peer = peer_find(placement, advert->incarnation);
    uint32_t index = peer ? 0 : vacant_index(placement);

    if (index) {
        doubt_domains(placement, advert);
        peer = peer_new(placement, index, advert);
    }
    if (!peer)
        return;
    placement->peers_due_ns = 0;
    peer->addrs = advert->addrs;
    peer->room_bytes = advert->bytes;
    peer->offered_ns = peer->wanted_ns = placement->context->now;
    if (peer->terms_refused && peer->leases == 0 && peer->terms_pending == 0)
        terms_offer(peer);
}

void connection_opened(struct peer *peer)
{
    struct placement *placement = peer->placement;
    struct message hello = {
        .type = MSG_HELLO,
        .identity = placement->context->config.identity,
        .incarnation = placement->run.incarnation,
        .branch = placement->run.branch,
        .parent = peer->branch,
        .age_ns = peer->claiming ? placement->context->now - placement->run.branched_ns : 0,
        .seat = placement->context->config.seat,
        .target = peer->incarnation,
        .flags = FLAG_KEEP_COPIES | (placement->context->config.disk ? FLAG_HAS_DISK : 0U) |
                 domain_flags(placement->context->config.domain_origin) |
                 (peer->claiming ? FLAG_CLAIM : 0U),
        .session = session_renumber(&peer->session),
    };

    name_copy(hello.name, placement->context->config.name);
    placement->context->io->send(placement->context->io, peer->conn, &hello);
    set_control(peer, CONTROL_GREETING);
}

static void handle_welcome(struct peer *peer, const struct message *welcome)
{
    if (welcome->incarnation != peer->incarnation) {
        locate_stranger(peer, welcome);
        fail(peer, CAUSE_SYMPTOM,
             peer->supplanted_ns == NEVER ? "another lender answers there" : SUPPLANTED_TEXT);
        return;
    }
    peer->supplanted_ns = NEVER;
    if (rollback_check(peer, welcome)) {
        connections_restart(peer->placement);
        return;
    }
    if (session_open(&peer->session, &peer->placement->paging->batch, peer->conn, welcome)) {
        fail(peer, CAUSE_SYMPTOM, conn_error_text(-ENOMEM));
        return;
    }
    if ((welcome->flags & FLAG_SAME_HOST) && !peer->seat)
        io_log(peer->placement->context->io, LEVEL_WARNING,
               "lender %s is on this client's own host, but in another domain; give both the same "
               "one and restart them, unless this is a test",
               peer->session.name);
    peer->addr = peer->conn->peer;
    peer->fingerprint = peer->conn->fingerprint;
    peer->seat = welcome->seat;
    peer->branch = peer->placement->run.branch;
    peer->claiming = false;
    peer->room_bytes = welcome->bytes;
    saved_update_peer(peer); /* before the session's first datagram */
    set_control(peer, CONTROL_UP);
    terms_offer(peer);
    synchronise(peer);
}

void connection_message(struct peer *peer, const struct message *message)
{
    if (message->type == MSG_REFUSED) {
        fail(peer, CAUSE_SYMPTOM, message->text);
    } else if (peer->control == CONTROL_GREETING) {
        if (message->type == MSG_WELCOME)
            handle_welcome(peer, message);
    } else if (message->type == MSG_QOS_RESULT) {
        terms_answered(peer, message);
    } else if (message->type == MSG_WITHHELD) {
        peer->withheld_bytes = message->bytes;
        peer->withheld_until_ns = peer->placement->context->now + message->lifetime_ns;
    } else if (message->type == MSG_INQUIRE) {
        needs_answer(peer, message);
    } else if (message->type == MSG_NUDGE) {
        return;
    } else if (message->type != MSG_END) {
        leasing_message(peer, message);
    } else if (peer->syncs_pending > 0 && --peer->syncs_pending == 0) {
        if (peer->cleanup == CLEANUP_SENT)
            peer->cleanup = CLEANUP_NONE;
        peer->resuming = false;
        context_changed(peer->placement->context);
    }
}

void connection_closed(struct peer *peer, int error)
{
    peer->placement->run.key_is_doubtful |= peer->control == CONTROL_UP && peer->leases > 0;
    peer->conn = NULL;
    fail(peer, CAUSE_SYMPTOM, conn_error_text(error));
}

static uint64_t control_due_at(const struct peer *peer)
{
    if (peer->control == CONTROL_DOWN) {
        /* Each address gets a first try before any waiting. */
        unsigned rounds = peer->failures / peer->addrs.count;

        return peer->control_ns + min_u64(RECONNECT_MIN << min_u64(rounds, 8), RECONNECT_MAX);
    }
    if (peer->control == CONTROL_CONNECTING)
        return NEVER;
    if (peer->control == CONTROL_GREETING)
        return peer->control_ns + ANSWER_TIMEOUT;
    if (peer->redial && session_answers(&peer->session))
        return 0;
    if (session_answers(&peer->session))
        return peer->session.faults & (FAULT_READS_STALL | FAULT_WRITES_STALL)
                   ? peer->control_ns + STALLED_RETRY
                   : NEVER;
    return max_u64(peer->control_ns, peer->session.requester.heard_ns +
                                         peer->placement->context->config.dead_after_ns) +
           ANSWER_TIMEOUT;
}

static void run_control(struct peer *peer)
{
    struct io *io = peer->placement->context->io;

    if (liveness_suggests_firewall(peer)) {
        fail(peer, CAUSE_DIAGNOSIS, FIREWALL_TEXT);
    } else if (peer->control == CONTROL_UP) {
        fail(peer, CAUSE_SYMPTOM, SILENCE_TEXT);
    } else if (peer->control == CONTROL_GREETING) {
        fail(peer, CAUSE_SYMPTOM, conn_error_text(-ETIMEDOUT));
    } else {
        peer->conn = io->connect(io, &peer->addrs.at[peer->next_addr % peer->addrs.count]);
        set_control(peer, peer->conn ? CONTROL_CONNECTING : CONTROL_DOWN);
        if (peer->conn)
            peer->conn->user = peer;
    }
}

static uint64_t let_go_at(struct peer *peer)
{
    if (peer->leases > 0 || peer->placement->context->phase == CLIENT_STARTING) {
        peer->wanted_ns = peer->placement->context->now;
        return NEVER;
    }
    if (peer->cleanup == CLEANUP_NEEDED && peer->control == CONTROL_UP)
        synchronise(peer);
    if (peer->placement->context->now >= peer->wanted_ns + PEER_LINGER && choose_keeps_spare(peer))
        peer->wanted_ns = peer->placement->context->now;
    return peer->wanted_ns + (peer->cleanup == CLEANUP_NONE ? PEER_LINGER : CLEANUP_LINGER);
}

uint64_t connection_run(struct peer *peer)
{
    struct placement *placement = peer->placement;
    uint64_t deadline = let_go_at(peer);

    if (peer->gone && peer->leases > 0) {
        if (!peer->retired)
            retire(peer);
        return NEVER;
    }
    if (peer->gone || placement->context->now >= deadline) {
        forget(peer);
        return NEVER;
    }
    deadline = min_u64(deadline, liveness_run(peer));
    saved_update_peer(peer);
    if (placement->context->now >= control_due_at(peer))
        run_control(peer);
    if (peer->next_keep != NO_STRETCH) {
        go_on_synchronising(peer);
        return placement->context->now;
    }
    return min_u64(deadline, control_due_at(peer));
}
