/*
 * Control connections: ordered streams of encoded frames, with the outcomes of TCP and TLS.
 * A socket looks at its situation when polled, which happens after anything that concerns it and
 * at every tick. The tick stands for TCP's retransmissions and keepalives.
 */
#include "tests/sim/heap.h"
#include "tests/sim/internal.h"
#include "tests/sim/patience.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#define TICK_NS            (200 * MILLISECOND)
#define CONNECT_TIMEOUT_NS (3 * SECOND)
#define STALL_TIMEOUT_NS   (15 * SECOND)

enum socket_state {
    SOCKET_CONNECTING,
    SOCKET_ACCEPTING,
    SOCKET_OPEN,
    SOCKET_CLOSED, /* kept until the end, so that a core which still uses it is caught */
};

struct socket {
    struct conn conn;
    struct list link;
    enum socket_state state;
    struct node *node, *remote; /* `remote` is NULL if no host has the address */
    struct socket *peer;        /* NULL once the other end has gone */
    struct list inbox;
    uint64_t heard_ns; /* when the other host was last within reach */
    uint64_t opens_ns; /* when the handshake can be over */
    struct session_keys keys;
    struct key_use key_use;
};

struct frame {
    struct list link;
    uint64_t due;
    size_t size;
    uint8_t bytes[];
};

struct poll {
    struct event event;
    struct socket *socket;
};

static void poll_socket(struct sim *sim, struct event *event);

static void poll_at(struct socket *socket, uint64_t due)
{
    struct poll *poll = sim_alloc(sizeof(*poll));

    poll->event.fire = poll_socket;
    poll->socket = socket;
    sim_schedule(socket->node->sim, &poll->event, due);
}

static uint64_t arrival_time(struct sim *sim)
{
    return sim->now + sim->network.latency_ns + rng_range(&sim->rng, 0, sim->network.jitter_ns);
}

static struct socket *socket_new(struct node *node, const struct addr *to, enum socket_state state)
{
    struct socket *socket = sim_alloc(sizeof(*socket));

    socket->conn.outgoing = state == SOCKET_CONNECTING;
    socket->conn.peer = *to;
    socket->conn.local = node->addr;
    socket->state = state;
    socket->node = node;
    socket->remote = node_at(node->sim, to);
    socket->heard_ns = node->sim->now;
    socket->opens_ns = arrival_time(node->sim);
    list_init(&socket->inbox);
    list_append(&node->sim->sockets, &socket->link);
    poll_at(socket, socket->opens_ns);
    return socket;
}

static void drop_inbox(struct socket *socket)
{
    list_for_each (at, &socket->inbox)
        free(container_of(at, struct frame, link));
    list_init(&socket->inbox);
}

/* Each end finds out once it has read its inbox, if the other host is within reach. */
static void sever(struct socket *socket)
{
    if (!socket->peer)
        return;
    poll_at(socket->peer, arrival_time(socket->node->sim));
    socket->peer->peer = NULL;
    socket->peer = NULL;
}

static void retire(struct socket *socket)
{
    sever(socket);
    drop_inbox(socket);
    socket->state = SOCKET_CLOSED;
    memset(&socket->conn, 0xdd, sizeof(socket->conn));
    list_move_to_end(&socket->node->sim->closed_sockets, &socket->link);
}

static void report_closed(struct socket *socket, int error)
{
    struct node *node = socket->node;

    sim_say(node, 2, "connection with %s: %s", addr_format(&socket->conn.peer).text,
            strerror(-error));
    socket->state = SOCKET_CLOSED;
    IN_CORE(node->core->closed(node->core, &socket->conn, error, node->sim->now));
    node_wake(node);
    retire(socket);
}

static void report_opened(struct socket *socket)
{
    struct node *node = socket->node;

    socket->state = SOCKET_OPEN;
    socket->conn.keys = socket->keys;
    socket->key_use.key = socket->keys.send;
    socket->key_use.opened_ns = node->sim->now;
    IN_CORE(node->core->opened(node->core, &socket->conn, node->sim->now));
    node_wake(node);
}

static bool within_reach(const struct socket *socket)
{
    const struct node *node = socket->node, *remote = socket->remote;

    return remote && addr_equal(&remote->addr, &socket->conn.peer) &&
           addr_equal(&node->addr, &socket->conn.local) && remote->state != NODE_OFF &&
           node->cut_to[remote->index] != CUT_ALL && remote->cut_to[node->index] != CUT_ALL;
}

static void establish(struct socket *socket)
{
    struct socket *peer = socket_new(socket->remote, &socket->node->addr, SOCKET_ACCEPTING);

    rng_fill(&socket->node->sim->rng, &socket->keys, sizeof(socket->keys));
    memcpy(peer->keys.send, socket->keys.receive, KEY_BYTES);
    memcpy(peer->keys.receive, socket->keys.send, KEY_BYTES);
    socket->peer = peer;
    peer->peer = socket;
    report_opened(socket);
}

static void poll_connecting(struct sim *sim, struct socket *socket)
{
    const struct node *remote = socket->remote;

    if (!within_reach(socket) || remote->state == NODE_FROZEN) {
        if (sim->now >= socket->heard_ns + CONNECT_TIMEOUT_NS)
            report_closed(socket, -ETIMEDOUT);
    } else if (remote->state == NODE_DOWN || remote->kind == NODE_CLIENT) {
        report_closed(socket, -ECONNREFUSED);
    } else if (remote->cluster_key != socket->node->cluster_key) {
        report_closed(socket, -EKEYREJECTED);
    } else {
        establish(socket);
    }
}

static void deliver(struct sim *sim, struct socket *socket)
{
    struct frame *frame = container_of(list_pop(&socket->inbox), struct frame, link);
    struct node *node = socket->node;
    struct message message;

    sim_check(sim, control_frame_bytes(frame->bytes) == frame->size);
    sim_check(sim, control_decode(frame->bytes, frame->size, &message) == 0);
    sim_trace(sim, frame->bytes, frame->size);
    free(frame);
    sim_say(node, 2, "message %u from %s: stretch %u lease %u flags %#x bytes %" PRIu64 " %s",
            message.type, socket->remote->name, message.stretch, message.lease, message.flags,
            message.bytes, message.text);
    poll_at(socket, sim->now);
    if (sim->hooks.message)
        sim->hooks.message(node, &message);
    if (socket->state != SOCKET_OPEN) /* the hook has killed the node */
        return;
    /* A trader allocates for each daemon that it hears of, but no page passes through it. */
    HEAP_WATCHING(!node->trader,
                  node->core->message(node->core, &socket->conn, &message, sim->now));
    node_wake(node);
}

static void poll_open(struct sim *sim, struct socket *socket)
{
    if (!within_reach(socket)) {
        if (sim->now >= socket->heard_ns + STALL_TIMEOUT_NS)
            report_closed(socket, -ETIMEDOUT);
        return;
    }
    socket->heard_ns = sim->now;
    if (list_empty(&socket->inbox)) {
        if (!socket->peer)
            report_closed(socket, -ECONNRESET);
    } else if (container_of(socket->inbox.next, struct frame, link)->due <= sim->now) {
        deliver(sim, socket);
    }
}

static void poll_socket(struct sim *sim, struct event *event)
{
    struct poll *poll = container_of(event, struct poll, event);
    struct socket *socket = poll->socket;

    free(poll);
    if (socket->node->state != NODE_RUNNING || sim->now < socket->opens_ns)
        return;
    switch (socket->state) {
    case SOCKET_CONNECTING:
        poll_connecting(sim, socket);
        break;
    case SOCKET_ACCEPTING:
        poll_at(socket, sim->now);
        report_opened(socket);
        break;
    case SOCKET_OPEN:
        poll_open(sim, socket);
        break;
    case SOCKET_CLOSED:
        break;
    }
}

void stream_poll_all(struct sim *sim)
{
    list_for_each (at, &sim->sockets)
        poll_at(container_of(at, struct socket, link), sim->now);
}

static void tick(struct sim *sim, struct event *event)
{
    stream_poll_all(sim);
    sim_schedule(sim, event, sim->now + TICK_NS);
    patience_check(sim);
}

void stream_start(struct sim *sim)
{
    struct event *event = sim_alloc(sizeof(*event));

    list_init(&sim->sockets);
    list_init(&sim->closed_sockets);
    event->fire = tick;
    sim_schedule(sim, event, sim->now + TICK_NS);
}

/* Every node has been killed, so every socket is closed. */
void stream_free_all(struct sim *sim)
{
    list_for_each (at, &sim->closed_sockets) {
        struct socket *socket = container_of(at, struct socket, link);

        aead_destroy(&socket->key_use.aead);
        free(socket);
    }
}

struct conn *stream_connect(struct node *node, const struct addr *to)
{
    return &socket_new(node, to, SOCKET_CONNECTING)->conn;
}

struct conn *stream_orphan(struct node *node, const struct addr *to, uint64_t mute_ns)
{
    struct socket *socket = socket_new(node, to, SOCKET_OPEN);

    socket->opens_ns += mute_ns;
    return &socket->conn;
}

void stream_send(struct conn *conn, const struct message *message)
{
    struct socket *socket = container_of(conn, struct socket, conn);
    struct sim *sim = socket->node->sim;
    uint8_t bytes[CONTROL_MAX_BYTES];
    size_t size = control_encode(message, bytes);
    struct frame *frame;

    if (socket->state != SOCKET_OPEN)
        sim_fail(sim, "%s sent on a connection that is not open", socket->node->name);
    if (!socket->peer || socket->node->state != NODE_RUNNING)
        return;
    frame = sim_alloc(sizeof(*frame) + size);
    frame->due = arrival_time(sim) + (sim->hooks.delay ? sim->hooks.delay(sim, message) : 0);
    frame->size = size;
    memcpy(frame->bytes, bytes, size);
    list_append(&socket->peer->inbox, &frame->link);
    poll_at(socket->peer, frame->due);
}

void stream_close(struct conn *conn)
{
    struct socket *socket = container_of(conn, struct socket, conn);

    if (socket->state == SOCKET_CLOSED)
        sim_fail(socket->node->sim, "%s closed a connection twice", socket->node->name);
    retire(socket);
}

void stream_close_all(struct node *node, bool deliver_queued)
{
    list_for_each (at, &node->sim->sockets) {
        struct socket *socket = container_of(at, struct socket, link);

        if (socket->node != node)
            continue;
        if (socket->peer && !deliver_queued)
            drop_inbox(socket->peer);
        retire(socket);
    }
}

void sim_reset_connections(struct node *node, const struct node *peer)
{
    sim_say(node, 1, "* has its connections to %s reset", peer ? peer->name : "all");
    list_for_each (at, &node->sim->sockets) {
        struct socket *socket = container_of(at, struct socket, link);

        if (socket->node != node || !socket->peer || (peer && socket->remote != peer))
            continue;
        drop_inbox(socket);
        drop_inbox(socket->peer);
        sever(socket);
        poll_at(socket, arrival_time(node->sim));
    }
}

static struct key_use *find_key(const struct list *sockets, const struct packet *packet,
                                key_test *fits)
{
    for (struct list *at = sockets->prev; at != sockets; at = at->prev) {
        struct socket *socket = container_of(at, struct socket, link);

        if (socket->node == packet->from && socket->key_use.key &&
            (socket->remote == packet->to || packet->to->has_moved || packet->to->restored_ns) &&
            fits(&socket->key_use, packet))
            return &socket->key_use;
    }
    return NULL;
}

struct key_use *stream_find_key(const struct packet *packet, key_test *fits)
{
    const struct sim *sim = packet->from->sim;
    struct key_use *use = find_key(&sim->sockets, packet, fits);

    return use ? use : find_key(&sim->closed_sockets, packet, fits);
}
