#include "rpclient/nbd/server.h"

#include "common/os/log.h"
#include "rpclient/nbd/recovery.h"
#include "rpclient/nbd/relay.h"

#include <assert.h>
#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    RECEIVES_PER_EVENT = 4,
    SEND_PARTS_MAX = 256,
    SEND_BUFFER_BYTES = 256 * 1024,
    PATIENCE_TICKS = 5,
    COMPLAINTS_PER_TICK = 4,
};

static const struct timeval send_pause = {.tv_usec = 10000};

struct connection {
    struct nbd_server *server;
    struct list link; /* in `spare`, or in `used` until its last request has ended */
    /*
     * The same number for every client, because libevent allocates when it first sees one.
     * Between clients it is a copy of the server's `placeholder`.
     */
    int fd;
    struct event *readable, *writable;
    bool reading, blocked; /* whether those two are being waited for */
    unsigned handshake_ticks, input_ticks, output_ticks; /* how long it has kept us waiting */
    pid_t peer;
    struct nbd_session session;
};

struct nbd_server {
    struct nbd_export export;
    struct pool_buffers *buffers;
    struct ledger_memory *ledger; /* or NULL */
    struct relay relay;           /* of the only connection, if there is a ledger */
    struct list used, spare;
    unsigned open;
    unsigned complaints; /* in this tick */
    int placeholder;
    bool paused;
    bool starved; /* the kernel had no memory for a send, so all wait for `retry` */
    struct event *tick, *retry;
    unsigned connection_count;
    struct connection connections[];
};

static bool is_open(const struct connection *connection)
{
    return connection->session.state != SESSION_CLOSED;
}

static void complain(struct nbd_server *server, const char *what, const char *why)
{
    if (server->complaints++ < COMPLAINTS_PER_TICK)
        log_warning("%s an NBD client: %s", what, why);
}

/* `why` is NULL when the client has done nothing wrong. */
static void hang_up(struct connection *connection, const char *why)
{
    struct nbd_server *server = connection->server;

    if (why)
        complain(server, "dropped", why);
    event_del(connection->readable);
    event_del(connection->writable);
    shutdown(connection->fd, SHUT_RDWR); /* other processes may hold it open */
    dup3(server->placeholder, connection->fd, O_CLOEXEC);
    nbd_session_close(&connection->session);
    server->open--;
}

/* Input */

static struct iovec session_room(struct connection *connection)
{
    struct iovec room = nbd_session_room(&connection->session);

    if (connection->server->paused)
        room.iov_len = min_u64(room.iov_len, nbd_session_owed_bytes(&connection->session));
    return room;
}

static bool has_room(struct connection *connection)
{
    struct nbd_server *server = connection->server;

    return server->ledger ? relay_has_room(&server->relay) : session_room(connection).iov_len > 0;
}

/* Returns whether the session took any input. */
static bool parse(struct connection *connection)
{
    struct nbd_server *server = connection->server;

    return server->ledger ? relay_feed(&server->relay) : nbd_session_parse(&connection->session);
}

/* These two return whether more may be waiting in the socket. */
static bool receive_directly(struct connection *connection)
{
    struct iovec room = session_room(connection);
    ssize_t size = recv(connection->fd, room.iov_base, room.iov_len, MSG_DONTWAIT);

    if (size < 0 && (errno == EAGAIN || errno == EINTR))
        return false;
    connection->input_ticks = 0;
    nbd_session_received(&connection->session, size < 0 ? 0 : (size_t)size);
    return size == (ssize_t)room.iov_len;
}

static bool receive(struct connection *connection)
{
    struct nbd_server *server = connection->server;
    bool more = server->ledger ? relay_receive(&server->relay, connection->fd)
                               : receive_directly(connection);

    parse(connection);
    nbd_export_run(&server->export);
    return more;
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct connection *connection = argument;
    bool room = has_room(connection);

    (void)fd;
    (void)what;
    /* Stop listening only when woken in vain: room usually comes back before that. */
    if (!room) {
        event_del(connection->readable);
        connection->reading = false;
    }
    for (int i = 0; i < RECEIVES_PER_EVENT && room && receive(connection); i++)
        room = has_room(connection);
}

static void resume_reading(struct connection *connection)
{
    if (connection->reading || !has_room(connection))
        return;
    connection->reading = true;
    if (event_add(connection->readable, NULL) < 0)
        hang_up(connection, "its socket cannot be watched");
}

/* Output */

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
    struct connection *connection = argument;

    (void)fd;
    (void)what;
    connection->blocked = false;
}

static void on_retry(evutil_socket_t fd, short what, void *argument)
{
    struct nbd_server *server = argument;

    (void)fd;
    (void)what;
    server->starved = false;
}

/*
 * A lack of kernel memory passes, and must not cost the kernel its swap. The socket is writable
 * all the while, and a real-time thread that spun on it would hold up those that free memory.
 */
static void pause_sending(struct nbd_server *server)
{
    server->starved = true;
    event_add(server->retry, &send_pause); /* failing that, the next tick ends the pause */
}

static ssize_t send_parts(struct connection *connection, struct iovec *parts, size_t count)
{
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = count};

    if (connection->server->ledger)
        return relay_send(&connection->server->relay, connection->fd, parts, count);
    return sendmsg(connection->fd, &message, MSG_DONTWAIT | MSG_NOSIGNAL);
}

/* Returns whether anything changed. */
static bool send_replies(struct connection *connection)
{
    struct iovec parts[SEND_PARTS_MAX];

    if (connection->blocked || connection->server->starved)
        return false;

    size_t count = nbd_session_gather(&connection->session, parts, ARRAY_LEN(parts));

    if (count == 0)
        return false;

    ssize_t size = send_parts(connection, parts, count);

    if (size >= 0) {
        connection->output_ticks = 0;
        nbd_session_sent(&connection->session, (size_t)size);
    } else if (errno == EPIPE || errno == ECONNRESET) {
        hang_up(connection, NULL);
    } else {
        connection->blocked = errno == EAGAIN && event_add(connection->writable, NULL) == 0;
        if (!connection->blocked)
            pause_sending(connection->server);
        return false;
    }
    return true;
}

/* The turn */

static bool reap(struct connection *connection)
{
    unsigned active = connection->session.queue.active;

    if (nbd_session_reap(&connection->session)) {
        list_remove(&connection->link);
        list_prepend(&connection->server->spare, &connection->link);
    }
    return connection->session.queue.active < active;
}

/* Returns whether anything changed. */
static bool serve(struct connection *connection)
{
    struct nbd_session *session = &connection->session;

    if (!is_open(connection))
        return reap(connection);
    if (session->queue.torn) {
        hang_up(connection, "a page failed in the middle of a large read");
        return true;
    }
    if (connection->server->relay.failure) {
        hang_up(connection, connection->server->relay.failure);
        return true;
    }
    if (nbd_session_finished(session)) {
        hang_up(connection, session->failure);
        return true;
    }
    if (send_replies(connection) || parse(connection))
        return true;
    resume_reading(connection);
    return !is_open(connection);
}

bool nbd_server_turn(struct nbd_server *server)
{
    uint64_t submitted = server->export.submitted;
    bool changed;

    /* Nothing here receives or completes page I/O, so the work runs out. */
    do {
        changed = false;
        nbd_export_run(&server->export);
        list_for_each (at, &server->used)
            changed |= serve(container_of(at, struct connection, link));
    } while (changed);
    return server->export.submitted != submitted;
}

/* Patience */

static bool overdue(unsigned *ticks, bool waiting)
{
    *ticks = waiting ? *ticks + 1 : 0;
    return *ticks > PATIENCE_TICKS;
}

static void check_patience(struct connection *connection)
{
    struct nbd_session *session = &connection->session;
    bool input_stalled = overdue(&connection->input_ticks, nbd_session_awaits_payload(session));
    /* A client may take no replies until it has sent all it has, which a pause prevents. */
    bool output_stalled =
        overdue(&connection->output_ticks, connection->blocked && !connection->server->paused);

    if (overdue(&connection->handshake_ticks, session->state == SESSION_HANDSHAKE))
        hang_up(connection, "its handshake took too long");
    else if (input_stalled && nbd_queue_holds_up_others(&session->queue))
        hang_up(connection, "it stalled in the middle of a write, and held up others");
    else if (output_stalled && nbd_queue_holds_up_others(&session->queue))
        hang_up(connection, "it stopped reading its replies, and held up others");
}

static void on_tick(evutil_socket_t fd, short what, void *argument)
{
    struct nbd_server *server = argument;

    (void)fd;
    (void)what;
    server->complaints = 0;
    server->starved = false;
    list_for_each (at, &server->used) {
        struct connection *connection = container_of(at, struct connection, link);

        if (is_open(connection))
            check_patience(connection);
    }
}

/* Connections */

static pid_t peer_of(int fd)
{
    struct ucred peer = {0};
    socklen_t size = sizeof(peer);

    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size);
    return peer.pid;
}

static int open_connection(struct nbd_server *server, int fd, bool negotiate)
{
    struct connection *connection = container_of(server->spare.next, struct connection, link);
    int send_buffer = SEND_BUFFER_BYTES;

    if (dup3(fd, connection->fd, O_CLOEXEC) < 0)
        return -errno;
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &send_buffer, sizeof(send_buffer));
    connection->peer = peer_of(fd);
    connection->reading = connection->blocked = false;
    connection->handshake_ticks = connection->input_ticks = connection->output_ticks = 0;
    nbd_session_open(&connection->session, &server->export, negotiate);
    if (server->ledger)
        relay_open(&server->relay, &connection->session);
    list_move_to_end(&server->used, &connection->link);
    server->open++;
    resume_reading(connection);
    return 0;
}

/* Frees the place of the oldest connection that has yet to finish its handshake, if any has. */
static void make_way(struct nbd_server *server)
{
    list_for_each (at, &server->used) {
        struct connection *connection = container_of(at, struct connection, link);

        if (connection->session.state == SESSION_HANDSHAKE) {
            hang_up(connection, "it had not finished its handshake, and its place was needed");
            reap(connection);
            return;
        }
    }
}

int nbd_server_adopt(struct nbd_server *server, int fd, bool negotiate)
{
    int error = -EUSERS;

    assert(!negotiate || !server->ledger);
    if (list_empty(&server->spare))
        make_way(server);
    if (list_empty(&server->spare)) {
        complain(server, "refused", "there are too many connections");
    } else {
        if (server->ledger)
            ledger_start(&server->relay.ledger, server->ledger);
        error = open_connection(server, fd, negotiate);
    }
    close(fd);
    return error;
}

unsigned nbd_server_connections(const struct nbd_server *server)
{
    return server->open;
}

struct nbd_load nbd_server_load(const struct nbd_server *server)
{
    struct nbd_load load = {.arrived = server->export.arrived};

    list_for_each (at, &server->used)
        load.outstanding += container_of(at, struct connection, link)->session.queue.active;
    return load;
}

void nbd_server_peers(const struct nbd_server *server, struct nbd_peers *peers)
{
    peers->count = 0;
    list_for_each (at, &server->used) {
        const struct connection *connection = container_of(at, struct connection, link);

        if (is_open(connection))
            peers->at[peers->count++] = connection->peer;
    }
}

/* Handing over */

static int resume(struct nbd_server *server, int fd, bool faulted, const char **why)
{
    if (list_empty(&server->spare)) {
        *why = "the NBD server has a connection already";
        return -EUSERS;
    }

    int error = ledger_recover(&server->relay.ledger, server->ledger, faulted, why);

    if (error)
        return error;
    error = open_connection(server, fd, false);
    if (error)
        *why = "the kernel's socket cannot be used";
    return error;
}

int nbd_server_resume(struct nbd_server *server, int fd, bool faulted, const char **why)
{
    assert(server->ledger);

    int error = resume(server, fd, faulted, why);

    close(fd);
    return error;
}

void nbd_server_pause(struct nbd_server *server, bool paused)
{
    server->paused = paused;
    list_for_each (at, &server->used) {
        struct connection *connection = container_of(at, struct connection, link);

        if (is_open(connection))
            resume_reading(connection);
    }
}

bool nbd_server_can_leave(const struct nbd_server *server)
{
    if (server->ledger)
        return server->open == 0 || !ledger_has_unrecorded(&server->relay.ledger);
    /* A closed connection counts too, while its writes are still taking effect. */
    list_for_each (at, &server->used) {
        if (!nbd_session_at_rest(&container_of(at, struct connection, link)->session))
            return false;
    }
    return true;
}

unsigned nbd_server_sockets(const struct nbd_server *server, int fds[NBD_CONNECTIONS_MAX])
{
    unsigned count = 0;

    list_for_each (at, &server->used) {
        const struct connection *connection = container_of(at, struct connection, link);

        if (is_open(connection))
            fds[count++] = connection->fd;
    }
    return count;
}

/* Set-up */

static int add_connection(struct nbd_server *server, struct event_base *base)
{
    struct connection *connection = &server->connections[server->connection_count];
    int fd = fcntl(server->placeholder, F_DUPFD_CLOEXEC, 0);

    if (fd < 0)
        return -errno;
    server->connection_count++;
    connection->server = server;
    connection->fd = fd;
    connection->readable = event_new(base, fd, EV_READ | EV_PERSIST, on_readable, connection);
    connection->writable = event_new(base, fd, EV_WRITE, on_writable, connection);
    list_append(&server->spare, &connection->link);
    if (!connection->readable || !connection->writable || event_add(connection->readable, NULL) < 0)
        return -ENOMEM;
    event_del(connection->readable);
    return 0;
}

static int add_export(struct nbd_server *server, const struct nbd_server_config *config)
{
    unsigned shares = (unsigned)min_u64(config->connections_max, POOL_SHARES_MAX);

    server->buffers = aligned_alloc(PAGE_BYTES, 2 * sizeof(*server->buffers) * shares);
    if (!server->buffers)
        return -ENOMEM;
    nbd_export_init(&server->export, config->layer, config->size_bytes, server->buffers, shares);
    return 0;
}

static int set_up(struct nbd_server *server, struct event_base *base,
                  const struct nbd_server_config *config)
{
    uint64_t tick_ns = config->patience_ns / PATIENCE_TICKS;
    struct timeval interval = {(time_t)(tick_ns / SECOND),
                               (suseconds_t)(tick_ns % SECOND / MICROSECOND)};

    server->ledger = config->ledger;
    list_init(&server->used);
    list_init(&server->spare);
    server->retry = evtimer_new(base, on_retry, server);
    server->tick = event_new(base, -1, EV_PERSIST, on_tick, server);
    server->placeholder = eventfd(0, EFD_CLOEXEC);
    if (server->placeholder < 0)
        return -errno;
    if (!server->retry || !server->tick || event_add(server->tick, &interval) < 0)
        return -ENOMEM;

    int error = add_export(server, config);

    while (!error && server->connection_count < config->connections_max)
        error = add_connection(server, base);
    return error;
}

int nbd_server_new(struct event_base *base, const struct nbd_server_config *config,
                   struct nbd_server **server)
{
    size_t size = sizeof(**server) + config->connections_max * sizeof(struct connection);
    struct nbd_server *memory = calloc(1, size);
    int error;

    assert(config->connections_max <= (config->ledger ? 1 : NBD_CONNECTIONS_MAX));
    *server = NULL;
    if (!memory)
        return -ENOMEM;
    error = set_up(memory, base, config);
    if (error)
        nbd_server_free(memory);
    else
        *server = memory;
    return error;
}

static void free_event(struct event *event)
{
    if (event)
        event_free(event);
}

void nbd_server_free(struct nbd_server *server)
{
    if (!server)
        return;
    for (unsigned i = 0; i < server->connection_count; i++) {
        free_event(server->connections[i].readable);
        free_event(server->connections[i].writable);
        close(server->connections[i].fd);
    }
    free_event(server->tick);
    free_event(server->retry);
    if (server->placeholder >= 0)
        close(server->placeholder);
    free(server->buffers);
    free(server);
}
