/*
 * The client's dealings with one lender. The control connection and the data path fail apart:
 * paging goes on with the old session's keys until a new connection brings new ones.
 *
 * Timers:
 *   - reconnect, with back-off, while the connection is down;
 *   - a connection that brings no datagrams is made again, at the lender's next address;
 *   - so is one that begins to falter or goes on stalling, in case its session is to blame;
 *   - a lender that holds nothing, and is not wanted, is let go.
 */
#include "rpclient/state.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define RECONNECT_MIN  (50 * MILLISECOND)
#define RECONNECT_MAX  (2 * SECOND)
#define ANSWER_TIMEOUT (3 * SECOND)
#define STALLED_RETRY  (15 * SECOND)
#define KEEPALIVE_MAX  (500 * MILLISECOND) /* lenders judge us by it, too */
#define LINGER         (5 * SECOND)
/* How long to go on trying to tell an unreachable lender that it may drop our leases. */
#define LINGER_IN_DEBT (3600 * SECOND)

/* A session starts this far beyond the last, where no copy of the client can catch up with it. */
#define SEQUENCE_GAP (UINT64_C(1) << 32)

enum {
    KEEPALIVES_PER_SILENCE = 4,
};

static void set_control(struct peer *peer, enum peer_control control)
{
    peer->control = control;
    peer->redial = false;
    peer->control_ns = peer->client->now;
    client_changed(peer->client);
}

const struct addr *peer_addr(const struct peer *peer)
{
    return peer->addr.family ? &peer->addr : &peer->addrs.at[0];
}

void peer_note_trouble(struct peer *peer, const char *what)
{
    snprintf(peer->trouble, sizeof(peer->trouble), "%s", what);
}

void peer_blame(struct peer *peer, const char *what)
{
    client_blame(peer->client, "lender %s at %s: %s", peer->name, addr_format(peer_addr(peer)).text,
                 what);
}

static void disconnect(struct peer *peer)
{
    if (peer->conn)
        peer->client->io->close(peer->client->io, peer->conn);
    peer->conn = NULL;
    peer->syncs_pending = peer->terms_pending = 0;
    if (peer->debt == DEBT_CLEARING)
        peer->debt = DEBT_POSSIBLE;
    holders_drop(peer, HOLDER_ASKED);
    peer->asked_bytes = 0;
    set_control(peer, CONTROL_DOWN);
}

/* The connection was of no use: next time, try another address. */
static void fail(struct peer *peer, const char *why)
{
    /* A firewall is the likelier reason for a failed start, and has a cure: it keeps the blame. */
    if (peer->client->phase == CLIENT_STARTING && !strstr(peer->client->cause, FIREWALL_TEXT))
        peer_blame(peer, why);
    if (peer->client->phase == CLIENT_READY && peer->client->stock.shortage.leases > 0 &&
        peer->liveness == PEER_UNPROVEN && !*peer->trouble)
        io_log(peer->client->io, LEVEL_WARNING,
               "lender %s at %s offers room, but cannot be used: %s", peer->name,
               addr_format(peer_addr(peer)).text, why);
    if (peer->liveness != PEER_FALTERING)
        peer_note_trouble(peer, why);
    if (peer->control != CONTROL_UP || peer->liveness != PEER_LIVE) {
        peer->failures++;
        peer->next_addr++;
    }
    disconnect(peer);
}

void peer_end_session(struct peer *peer)
{
    requester_close(&peer->requester);
    disconnect(peer);
    peer->failures = 0;
    if (peer->liveness != PEER_UNPROVEN)
        peer->liveness = PEER_SILENT;
}

static void peer_free(struct peer *peer)
{
    disconnect(peer);
    holders_drop(peer, HOLDER_HELD);
    requester_close(&peer->requester);
    peer->client->sessions[peer->session % PEERS_MAX] = NULL;
    list_remove(&peer->link);
    free(peer);
}

void peer_send(struct peer *peer, const struct message *message)
{
    if (peer->control == CONTROL_UP)
        peer->client->io->send(peer->client->io, peer->conn, message);
}

/* Tells the lender what we hold, so that it releases the rest. */
static void synchronise(struct peer *peer)
{
    holders_announce(peer);
    peer_send(peer, &(struct message){.type = MSG_SYNC});
    peer->syncs_pending++;
    if (peer->holders == 0 && peer->debt == DEBT_POSSIBLE)
        peer->debt = DEBT_CLEARING;
}

void peer_dismiss(struct peer *peer)
{
    peer_send(peer, &(struct message){.type = MSG_SYNC});
    peer_free(peer);
}

/* Returns a free index, making room if some lender holds nothing, or else 0. */
static uint32_t vacant_index(struct client *client)
{
    struct peer *stalest = NULL;

    for (uint32_t index = 1; index < PEERS_MAX; index++) {
        struct peer *peer = client->sessions[index];

        if (!peer)
            return index;
        if (peer->holders == 0 && (!stalest || peer->wanted_ns < stalest->wanted_ns))
            stalest = peer;
    }
    if (!stalest)
        return 0;

    uint32_t index = stalest->session % PEERS_MAX;

    peer_dismiss(stalest);
    return index;
}

struct peer *peer_find(const struct client *client, uint64_t incarnation)
{
    list_for_each (at, &client->peers) {
        struct peer *known = container_of(at, struct peer, link);

        if (known->incarnation == incarnation)
            return known;
    }
    return NULL;
}

const struct peer *peer_next_unusable(const struct client *client, const struct peer *peer)
{
    for (const struct list *at = peer ? peer->link.next : client->peers.next; at != &client->peers;
         at = at->next) {
        const struct peer *next = container_of(at, struct peer, link);

        if (next->holders == 0 && next->liveness != PEER_LIVE && *next->trouble &&
            client->now < next->wanted_ns + LINGER)
            return next;
    }
    return NULL;
}

static struct peer *peer_new(struct client *client, const struct message *advert)
{
    uint32_t index = vacant_index(client);
    struct peer *peer = index ? calloc(1, sizeof(*peer)) : NULL;

    if (!peer)
        return NULL;
    peer->client = client;
    peer->incarnation = advert->incarnation;
    peer->session = index;
    peer->found_ns = client->now;
    peer->supplanted_ns = NEVER;
    name_copy(peer->name, advert->name);
    name_copy(peer->domain, advert->domain);
    requester_init(&peer->requester,
                   min_u64(client->config.dead_after_ns / KEEPALIVES_PER_SILENCE, KEEPALIVE_MAX));
    peer->requester.progress.patience_ns = client->config.dead_after_ns;
    client->sessions[index] = peer;
    list_append(&client->peers, &peer->link);
    return peer;
}

void peer_consider(struct client *client, const struct message *advert)
{
    if (advert->addrs.count == 0 || strcmp(advert->domain, client->config.domain) == 0)
        return;

    struct peer *peer = peer_find(client, advert->incarnation);

    if (!peer)
        peer = peer_new(client, advert);
    if (!peer)
        return;
    client->peers_due_ns = 0;
    peer->addrs = advert->addrs;
    peer->room_bytes = advert->bytes;
    peer->wanted_ns = client->now;
    if (peer->terms_refused && peer->holders == 0 && peer->terms_pending == 0)
        terms_offer(peer);
}

void peer_opened(struct peer *peer)
{
    struct client *client = peer->client;

    /* The random part turns away an old session's datagrams without any cryptography. */
    peer->session =
        (uint32_t)io_random_id(client->io) / PEERS_MAX * PEERS_MAX + peer->session % PEERS_MAX;

    struct message hello = {
        .type = MSG_HELLO,
        .identity = client->config.identity,
        .incarnation = client->incarnation,
        .branch = client->branch,
        .parent = peer->branch,
        .age_ns = peer->claiming ? client->now - client->branched_ns : 0,
        .seat = client->config.seat,
        .target = peer->incarnation,
        .flags = (client->config.disk ? FLAG_HAS_DISK : 0U) | (peer->claiming ? FLAG_CLAIM : 0U),
        .session = peer->session,
    };

    name_copy(hello.name, client->config.name);
    client->io->send(client->io, peer->conn, &hello);
    set_control(peer, CONTROL_GREETING);
}

static void handle_welcome(struct peer *peer, const struct message *welcome)
{
    if (welcome->incarnation != peer->incarnation) {
        locate_stranger(peer, welcome);
        fail(peer, "another lender answers there");
        return;
    }
    peer->supplanted_ns = NEVER;
    if (rollback_check(peer, welcome))
        return;
    if (requester_open(&peer->requester, &peer->client->batch, peer->conn, peer->session,
                       welcome->session)) {
        fail(peer, conn_error_text(-ENOMEM));
        return;
    }
    if (welcome->sequence)
        peer->requester.link.sent_sequence = welcome->sequence + SEQUENCE_GAP;
    peer->addr = peer->conn->peer;
    peer->seat = welcome->seat;
    peer->branch = peer->client->branch;
    peer->claiming = false;
    peer->room_bytes = welcome->bytes;
    set_control(peer, CONTROL_UP);
    terms_offer(peer);
    synchronise(peer);
}

void peer_message(struct peer *peer, const struct message *message)
{
    if (message->type == MSG_REFUSED) {
        fail(peer, message->text);
    } else if (peer->control == CONTROL_GREETING) {
        if (message->type == MSG_WELCOME)
            handle_welcome(peer, message);
    } else if (message->type == MSG_QOS_RESULT) {
        terms_answered(peer, message);
    } else if (message->type == MSG_WITHHELD) {
        peer->withheld_bytes = message->bytes;
        peer->withheld_until_ns = peer->client->now + message->lifetime_ns;
    } else if (message->type == MSG_NUDGE) {
        return;
    } else if (message->type != MSG_END) {
        holders_message(peer, message);
    } else if (peer->syncs_pending > 0 && --peer->syncs_pending == 0) {
        if (peer->debt == DEBT_CLEARING)
            peer->debt = DEBT_NONE;
        client_changed(peer->client);
    }
}

void peer_closed(struct peer *peer, int error)
{
    peer->conn = NULL;
    fail(peer, conn_error_text(error));
}

bool peer_receive(struct peer *peer, const uint8_t *bytes, size_t size)
{
    if (!requester_receive(&peer->requester, bytes, size, peer->client->now))
        return false;
    liveness_heard(peer);
    return true;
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
    if (peer->redial)
        return 0;
    if (peer_answers(peer))
        return peer->faults & (FAULT_READS_STALL | FAULT_WRITES_STALL)
                   ? peer->control_ns + STALLED_RETRY
                   : NEVER;
    return max_u64(peer->control_ns,
                   peer->requester.heard_ns + peer->client->config.dead_after_ns) +
           ANSWER_TIMEOUT;
}

static void run_control(struct peer *peer)
{
    struct io *io = peer->client->io;

    if (peer->control == CONTROL_UP) {
        fail(peer, liveness_suggests_firewall(peer) ? FIREWALL_TEXT : SILENCE_TEXT);
    } else if (peer->control == CONTROL_GREETING) {
        fail(peer, conn_error_text(-ETIMEDOUT));
    } else {
        peer->conn = io->connect(io, &peer->addrs.at[peer->next_addr % peer->addrs.count]);
        set_control(peer, peer->conn ? CONTROL_CONNECTING : CONTROL_DOWN);
        if (peer->conn)
            peer->conn->user = peer;
    }
}

static uint64_t let_go_at(struct peer *peer)
{
    if (peer->holders > 0 || peer->client->phase == CLIENT_STARTING) {
        peer->wanted_ns = peer->client->now;
        return NEVER;
    }
    if (peer->debt == DEBT_POSSIBLE && peer->control == CONTROL_UP)
        synchronise(peer);
    return peer->wanted_ns + (peer->debt == DEBT_NONE ? LINGER : LINGER_IN_DEBT);
}

uint64_t peer_run(struct peer *peer)
{
    struct client *client = peer->client;
    uint64_t deadline = let_go_at(peer);

    if (peer->gone && peer->holders > 0) {
        peer_blame(peer, "it has restarted without its pages");
        io_log(client->io, LEVEL_WARNING, "%s", client->cause);
    }
    if (peer->gone || client->now >= deadline) {
        peer_free(peer);
        return NEVER;
    }
    deadline = min_u64(deadline, liveness_run(peer));
    if (client->now >= control_due_at(peer))
        run_control(peer);
    return min_u64(deadline, control_due_at(peer));
}
