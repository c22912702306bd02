#include "common/net/channel.h"

#include "base/list.h"
#include "common/net/net.h"
#include "common/net/tls.h"
#include "common/os/log.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    INPUT_PAUSE_BYTES = 2 * CONTROL_MAX_BYTES,
    SPARE_DESCRIPTORS = 128, /* for outgoing connections and the rest of the program */
    KEEPALIVE_IDLE_S = 10,
    KEEPALIVE_INTERVAL_S = 2,
};

#define COMPLAINT_INTERVAL_NS (10 * SECOND)

/*
 * A channel only moves down this list, unless it starts again with another key. In any state,
 * `error` says that the connection is over.
 */
enum channel_state {
    CHANNEL_CONNECTING,
    CHANNEL_HANDSHAKING,
    CHANNEL_SECURED, /* but the core has not been told */
    CHANNEL_OPEN,
    CHANNEL_FLUSHING,  /* the core has closed it, and output remains */
    CHANNEL_LINGERING, /* until the peer closes too: a reset could destroy what we sent last */
};

struct channel {
    struct conn conn;
    struct channels *owner;
    enum channel_state state;
    int error;
    int fd;
    struct bufferevent *stream; /* from HANDSHAKING on; owns `fd` */
    struct event *connected;    /* outgoing only */
    struct event *deadline;
    struct list in_all, in_ready, in_strangers;
};

struct channels {
    struct event_base *base;
    struct tls *tls;
    struct list all;
    struct list ready;     /* those that channel_step() should look at */
    struct list strangers; /* incoming and still shaking hands, oldest first */
    size_t count, count_max;
    uint64_t next_complaint;
};

static void channel_wake(struct channel *channel)
{
    if (list_empty(&channel->in_ready))
        list_append(&channel->owner->ready, &channel->in_ready);
}

static void channel_fail(struct channel *channel, int error)
{
    if (!channel->error)
        channel->error = error;
    channel_wake(channel);
}

static void channel_set_deadline(struct channel *channel, int seconds)
{
    if (event_add(channel->deadline, &(struct timeval){.tv_sec = seconds}) < 0)
        channel_fail(channel, -ENOMEM);
}

static void channel_hang_up(struct channel *channel)
{
    if (channel->connected)
        event_free(channel->connected);
    if (channel->stream)
        bufferevent_free(channel->stream);
    else if (channel->fd >= 0)
        close(channel->fd);
    channel->connected = NULL;
    channel->stream = NULL;
    channel->fd = -1;
}

static void channel_free(struct channel *channel)
{
    list_remove(&channel->in_all);
    list_remove(&channel->in_ready);
    list_remove(&channel->in_strangers);
    channel->owner->count--;
    event_free(channel->deadline);
    channel_hang_up(channel);
    explicit_bzero(&channel->conn.keys, sizeof(channel->conn.keys));
    free(channel);
}

static void on_deadline(evutil_socket_t fd, short what, void *channel)
{
    (void)fd, (void)what;
    channel_fail(channel, -ETIMEDOUT);
}

static struct channel *channel_new(struct channels *channels, const struct addr *peer)
{
    struct channel *channel = calloc(1, sizeof(*channel));

    if (!channel)
        return NULL;
    channel->deadline = evtimer_new(channels->base, on_deadline, channel);
    if (!channel->deadline) {
        free(channel);
        return NULL;
    }
    channel->owner = channels;
    channel->conn.peer = *peer;
    channel->fd = -1;
    list_init(&channel->in_ready);
    list_init(&channel->in_strangers);
    list_append(&channels->all, &channel->in_all);
    channels->count++;
    return channel;
}

static void finish_handshake(struct channel *channel)
{
    SSL *ssl = bufferevent_openssl_get_ssl(channel->stream);

    if (channel->state != CHANNEL_HANDSHAKING || channel->error)
        return;
    channel->error = tls_session_keys(ssl, &channel->conn.keys);
    if (!channel->error) {
        channel->state = CHANNEL_SECURED;
        channel->conn.fingerprint = tls_key_of(ssl);
        channel->conn.local = net_local_addr(channel->fd);
        list_remove(&channel->in_strangers);
        event_del(channel->deadline);
    }
    channel_wake(channel);
}

static int stream_error(struct bufferevent *stream, int socket_errno)
{
    unsigned long code;
    int error = 0;

    while ((code = bufferevent_get_openssl_error(stream)) != 0)
        if (error != -EKEYREJECTED && tls_error(code))
            error = tls_error(code);
    if (error)
        return error;
    if (socket_errno == ETIMEDOUT || socket_errno == EHOSTUNREACH || socket_errno == ENETUNREACH)
        return -socket_errno;
    return -ECONNRESET;
}

static void on_stream_event(struct bufferevent *stream, short what, void *channel)
{
    if (what & BEV_EVENT_CONNECTED)
        finish_handshake(channel);
    else
        channel_fail(channel, stream_error(stream, what & BEV_EVENT_ERROR ? errno : 0));
}

/* Not by a watermark: libevent spins on the read callback until the input falls below that. */
static void pace_reading(struct channel *channel)
{
    bool wanted = evbuffer_get_length(bufferevent_get_input(channel->stream)) < INPUT_PAUSE_BYTES;
    bool reading = bufferevent_get_enabled(channel->stream) & EV_READ;

    if (reading && !wanted)
        bufferevent_disable(channel->stream, EV_READ);
    if (!reading && wanted && !channel->error && bufferevent_enable(channel->stream, EV_READ) < 0)
        channel_fail(channel, -ENOMEM);
}

static void on_stream_progress(struct bufferevent *stream, void *channel)
{
    (void)stream;
    pace_reading(channel);
    channel_wake(channel);
}

static void tune_socket(int fd)
{
    net_set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    net_set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    net_set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    net_set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);
    net_set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, CHANNEL_DEAD_S * 1000);
}

static void start_handshake(struct channel *channel)
{
    struct tls *tls = channel->owner->tls;
    SSL *ssl =
        channel->conn.outgoing ? tls_outgoing(tls, channel->conn.fingerprint) : tls_incoming(tls);
    enum bufferevent_ssl_state role =
        channel->conn.outgoing ? BUFFEREVENT_SSL_CONNECTING : BUFFEREVENT_SSL_ACCEPTING;

    channel->state = CHANNEL_HANDSHAKING;
    tune_socket(channel->fd);
    /* This takes over `ssl` even if it fails. */
    if (ssl)
        channel->stream = bufferevent_openssl_socket_new(channel->owner->base, channel->fd, ssl,
                                                         role, BEV_OPT_CLOSE_ON_FREE);
    if (!channel->stream) {
        channel_fail(channel, -ENOMEM);
        return;
    }
    bufferevent_setcb(channel->stream, on_stream_progress, on_stream_progress, on_stream_event,
                      channel);
    if (bufferevent_enable(channel->stream, EV_READ | EV_WRITE) < 0)
        channel_fail(channel, -ENOMEM);
}

static void on_connected(evutil_socket_t fd, short what, void *argument)
{
    struct channel *channel = argument;
    int error = 0;
    socklen_t size = sizeof(error);

    (void)what;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size) < 0)
        error = errno;
    if (error)
        channel_fail(channel, -error);
    else if (!channel->error)
        start_handshake(channel);
}

/* A bufferevent could connect too, but behind TLS it loses the reason for a failure. */
static int start_connecting(struct channel *channel)
{
    union net_sockaddr name;
    socklen_t size = net_to_sockaddr(&channel->conn.peer, false, &name);

    channel->fd = socket(name.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (channel->fd < 0 || (connect(channel->fd, &name.any, size) < 0 && errno != EINPROGRESS))
        return -errno;
    channel->connected =
        event_new(channel->owner->base, channel->fd, EV_WRITE, on_connected, channel);
    return channel->connected && event_add(channel->connected, NULL) == 0 ? 0 : -ENOMEM;
}

static void dial(struct channel *channel, uint32_t key_index)
{
    channel_hang_up(channel);
    channel->state = CHANNEL_CONNECTING;
    channel->error = 0;
    channel->conn.fingerprint = channels_keys(channel->owner)->at[key_index].fingerprint;
    channel_set_deadline(channel, CHANNEL_CONNECT_S);

    int error = start_connecting(channel);

    if (error)
        channel_fail(channel, error);
}

/* A key that was promoted before the peer had it must not cut the two apart. */
static bool try_next_key(struct channel *channel)
{
    const struct key_ring *keys = channels_keys(channel->owner);
    uint32_t next = (uint32_t)(key_ring_find(keys, channel->conn.fingerprint) + 1);

    if (!channel->conn.outgoing || next >= keys->count ||
        (channel->error != -EKEYREJECTED && channel->error != -EKEYREVOKED))
        return false;
    dial(channel, next);
    return true;
}

struct conn *channels_connect(struct channels *channels, const struct addr *to)
{
    struct channel *channel = channel_new(channels, to);

    if (!channel)
        return NULL;
    channel->conn.outgoing = true;
    dial(channel, 0);
    return &channel->conn;
}

/* The handshake that must give way to a new one from `peer`, if any must. */
static struct channel *stranger_to_evict(struct channels *channels, const struct addr *peer)
{
    struct channel *oldest = NULL, *oldest_of_host = NULL;
    size_t count = 0, count_of_host = 0;

    list_for_each (at, &channels->strangers) {
        struct channel *channel = container_of(at, struct channel, in_strangers);

        if (count++ == 0)
            oldest = channel;
        if (addr_same_host(&channel->conn.peer, peer) && count_of_host++ == 0)
            oldest_of_host = channel;
    }
    if (count_of_host >= CHANNEL_HANDSHAKES_PER_HOST)
        return oldest_of_host;
    if (count >= CHANNEL_HANDSHAKES_MAX || channels->count >= channels->count_max)
        return oldest;
    return NULL;
}

void channels_accept(struct channels *channels, int fd, const struct addr *peer)
{
    struct channel *evicted = stranger_to_evict(channels, peer);
    struct channel *channel;

    if (evicted)
        channel_free(evicted);
    channel = channel_new(channels, peer);
    if (!channel) {
        close(fd);
        return;
    }
    channel->fd = fd;
    if (channels->count > channels->count_max) {
        channel_fail(channel, -EMFILE);
        return;
    }
    list_append(&channels->strangers, &channel->in_strangers);
    channel_set_deadline(channel, CHANNEL_HANDSHAKE_S);
    start_handshake(channel);
}

void channel_send(struct conn *conn, const struct message *message)
{
    struct channel *channel = container_of(conn, struct channel, conn);
    uint8_t frame[CONTROL_MAX_BYTES];
    struct evbuffer *output;
    size_t size;

    if (channel->state != CHANNEL_OPEN || channel->error)
        return;
    output = bufferevent_get_output(channel->stream);
    size = control_encode(message, frame);
    if (evbuffer_get_length(output) + size > CHANNEL_OUTPUT_MAX_BYTES)
        channel_fail(channel, -ENOBUFS);
    else if (evbuffer_add(output, frame, size) < 0)
        channel_fail(channel, -ENOMEM);
}

void channel_close(struct conn *conn)
{
    struct channel *channel = container_of(conn, struct channel, conn);

    if (channel->state >= CHANNEL_FLUSHING)
        return;
    if (channel->state < CHANNEL_SECURED)
        channel_fail(channel, -ECANCELED);
    channel->state = CHANNEL_FLUSHING;
    channel_set_deadline(channel, CHANNEL_CLOSE_S);
    channel_wake(channel);
}

/* Returns 0 with the next message, -EAGAIN if it is not all here, or why it is bad. */
static int read_message(struct channel *channel, struct message *message)
{
    struct evbuffer *input = bufferevent_get_input(channel->stream);
    uint8_t frame[CONTROL_MAX_BYTES];
    size_t size;

    if (evbuffer_copyout(input, frame, CONTROL_LENGTH_BYTES) < CONTROL_LENGTH_BYTES)
        return -EAGAIN;
    size = control_frame_bytes(frame);
    if (size > sizeof(frame))
        return -EMSGSIZE;
    if (evbuffer_get_length(input) < size)
        return -EAGAIN;
    evbuffer_remove(input, frame, size);
    return control_decode(frame, size, message);
}

/* Anyone on the network can cause this, so it is rationed. */
static void complain(struct channel *channel, uint64_t now)
{
    struct channels *channels = channel->owner;
    const char *reason = conn_error_text(channel->error);

    /* A port scan or a health check is not news, and must not crowd out a wrong key. */
    if (channel->error == -ECONNRESET || now < channels->next_complaint)
        return;
    channels->next_complaint = now + COMPLAINT_INTERVAL_NS;
    if (channel->error == -EMFILE)
        reason = "there are too many connections";
    log_warning("refused a connection from %s: %s", addr_format(&channel->conn.peer).text, reason);
}

/* Messages that arrived before a connection ended are delivered before the news of its end, unless
 * its key has been retired. */
static void step_open(struct channel *channel, struct core *core, uint64_t now)
{
    struct message message;
    int error = channel->error == -EKEYREVOKED ? -EAGAIN : read_message(channel, &message);

    if (error == 0) {
        pace_reading(channel);
        channel_wake(channel);
        core->message(core, &channel->conn, &message, now);
    } else if (error != -EAGAIN || channel->error) {
        core->closed(core, &channel->conn, error != -EAGAIN ? error : channel->error, now);
        channel_free(channel);
    }
}

static void step_closing(struct channel *channel)
{
    if (channel->error) {
        channel_free(channel);
        return;
    }
    evbuffer_drain(bufferevent_get_input(channel->stream), SIZE_MAX);
    pace_reading(channel);
    if (channel->state == CHANNEL_FLUSHING &&
        evbuffer_get_length(bufferevent_get_output(channel->stream)) == 0) {
        channel->state = CHANNEL_LINGERING;
        shutdown(channel->fd, SHUT_WR);
    }
}

static void channel_step(struct channel *channel, struct core *core, uint64_t now)
{
    switch (channel->state) {
    case CHANNEL_CONNECTING:
    case CHANNEL_HANDSHAKING:
        if (!channel->error || try_next_key(channel))
            break;
        if (channel->conn.outgoing)
            core->closed(core, &channel->conn, channel->error, now);
        else
            complain(channel, now);
        channel_free(channel);
        break;
    case CHANNEL_SECURED:
        channel->state = CHANNEL_OPEN;
        channel_wake(channel);
        core->opened(core, &channel->conn, now);
        break;
    case CHANNEL_OPEN:
        step_open(channel, core, now);
        break;
    case CHANNEL_FLUSHING:
    case CHANNEL_LINGERING:
        step_closing(channel);
        break;
    }
}

void channels_deliver(struct channels *channels, struct core *core, uint64_t now)
{
    for (int i = 0; i < CHANNEL_STEPS_PER_TURN && channels_pending(channels); i++)
        channel_step(container_of(list_pop(&channels->ready), struct channel, in_ready), core, now);
}

bool channels_pending(const struct channels *channels)
{
    return !list_empty(&channels->ready);
}

size_t channels_count(const struct channels *channels)
{
    return channels->count;
}

void channels_close_all(struct channels *channels)
{
    list_for_each (at, &channels->all)
        channel_close(&container_of(at, struct channel, in_all)->conn);
}

const struct key_ring *channels_keys(const struct channels *channels)
{
    return tls_keys(channels->tls);
}

size_t channels_set_keys(struct channels *channels, const struct key_ring *keys)
{
    size_t ended = 0;

    tls_set_keys(channels->tls, keys);
    list_for_each (at, &channels->all) {
        struct channel *channel = container_of(at, struct channel, in_all);
        uint32_t used = channel->stream ? tls_key_of(bufferevent_openssl_get_ssl(channel->stream))
                                        : channel->conn.fingerprint;

        if (!used || key_ring_find(keys, used) >= 0 || channel->state >= CHANNEL_FLUSHING)
            continue;
        ended += channel->state == CHANNEL_OPEN && !channel->conn.outgoing && !channel->error;
        channel->error = -EKEYREVOKED;
        channel_wake(channel);
    }
    return ended;
}

/* Raises the limit on descriptors as far as is useful, and returns the connections it allows. */
static size_t claim_descriptors(void)
{
    const rlim_t wanted = CHANNEL_CONNECTIONS_MAX + SPARE_DESCRIPTORS;
    struct rlimit limit = {0};

    getrlimit(RLIMIT_NOFILE, &limit);
    if (limit.rlim_cur < wanted) {
        struct rlimit raised = {min_u64(wanted, limit.rlim_max), limit.rlim_max};

        if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
            limit = raised;
    }
    return min_u64(limit.rlim_cur, wanted) - min_u64(SPARE_DESCRIPTORS, limit.rlim_cur / 2);
}

struct channels *channels_new(struct event_base *base, const struct key_ring *keys)
{
    struct channels *channels = calloc(1, sizeof(*channels));

    if (!channels)
        return NULL;
    channels->tls = tls_new(keys);
    if (!channels->tls) {
        free(channels);
        return NULL;
    }
    channels->base = base;
    channels->count_max = claim_descriptors();
    list_init(&channels->all);
    list_init(&channels->ready);
    list_init(&channels->strangers);
    return channels;
}

void channels_free(struct channels *channels)
{
    if (!channels)
        return;
    list_for_each (at, &channels->all)
        channel_free(container_of(at, struct channel, in_all));
    tls_free(channels->tls);
    free(channels);
}
