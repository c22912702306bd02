#include "common/shell.h"

#include "common/gather.h"
#include "common/net/channel.h"
#include "common/net/listener.h"
#include "common/net/resolver.h"
#include "common/net/udp.h"
#include "common/os/log.h"
#include "common/spin.h"

#include <errno.h>
#include <event2/event.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

enum {
    RUNS_PER_TURN = 4, /* then the sockets are looked at, however busy the hook is */
    POLLS_PER_DISPATCH = 8,
    PORT_ATTEMPTS = 8,
};

#define DRAIN_NS SECOND

static const int stop_signals[] = {SIGTERM, SIGINT};

/* A UDP socket on the loop. */
struct port {
    struct shell *shell;
    struct udp udp;
    struct event *readable;
};

struct shell {
    struct io io;
    struct core *core;
    struct event_base *base;
    bool stopping;
    struct spin spin;
    struct gather gather;
    uint64_t woke_ns; /* when the last wait ended */
    unsigned polls;
    bool active; /* a datagram or a request has come in this turn */

    struct channels *channels;
    struct listener *listener;
    struct port listening, ephemeral;
    struct port *paging; /* the one that has had the last datagram */
    struct udp_inbox *inbox;

    /* libevent's timers count whole milliseconds, or else cost a system call in every turn. */
    int timer_fd;
    struct event *timer;
    uint64_t timer_due;

    int resolver_fd;
    struct event *resolved;

    bool (*hook)(void *user, uint64_t now);
    void *hook_user;

    struct event *signals[ARRAY_LEN(stop_signals)];
    void (*signal_handler)(void *user, int number);
    void *signal_user;
};

static int fail(int error, const char *what)
{
    log_error("cannot %s: %s", what, strerror(-error));
    return error;
}

/* Returns NULL when out of memory. */
static struct event *watch(struct shell *shell, int fd, short what, event_callback_fn callback,
                           void *argument)
{
    struct event *event =
        event_new(shell->base, fd, (short)(what | EV_PERSIST), callback, argument);

    if (event && event_add(event, NULL) < 0) {
        event_free(event);
        return NULL;
    }
    return event;
}

static void unwatch(struct event **event)
{
    if (*event)
        event_free(*event);
    *event = NULL;
}

uint64_t shell_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static struct conn *io_connect(struct io *io, const struct addr *to)
{
    return channels_connect(container_of(io, struct shell, io)->channels, to);
}

static void io_send(struct io *io, struct conn *conn, const struct message *message)
{
    (void)io;
    channel_send(conn, message);
}

static void io_close(struct io *io, struct conn *conn)
{
    (void)io;
    channel_close(conn);
}

/* A reply leaves by the socket that its request came to. */
static void io_transmit(struct io *io, const struct path *path, const uint8_t *bytes, size_t size,
                        size_t segment)
{
    struct shell *shell = container_of(io, struct shell, io);
    struct udp *udp = &shell->listening.udp, *ephemeral = &shell->ephemeral.udp;

    if (!udp_reaches(udp, &path->peer) ||
        (ephemeral->fd >= 0 && path->local.port == ephemeral->bound.port &&
         path->local.port != udp->bound.port))
        udp = ephemeral;
    if (udp_reaches(udp, &path->peer))
        udp_send(udp, path, bytes, size, segment);
}

/* Not OpenSSL's generator, which allocates when it reseeds. */
static void io_random(struct io *io, void *bytes, size_t size)
{
    (void)io;
    for (size_t done = 0; done < size;) {
        ssize_t got = getrandom((char *)bytes + done, size - done, 0);

        if (got >= 0)
            done += (size_t)got;
        else if (errno != EINTR)
            abort(); /* shell_new() saw it work, and keys must never be guessable */
    }
}

static void io_log_line(struct io *io, enum log_level level, const char *line)
{
    (void)io;
    log_line(level, line);
}

/* Returns whether there were any. */
static bool take_datagrams(struct port *port)
{
    struct shell *shell = port->shell;
    struct udp_datagram datagram;

    if (!udp_receive(&port->udp, shell->inbox))
        return false;

    uint64_t now = shell_now();

    shell->active = true;
    shell->paging = port;
    shell->woke_ns = min_u64(shell->woke_ns, now);
    while (udp_next(shell->inbox, &datagram))
        shell->core->datagram(shell->core, datagram.path, datagram.bytes, datagram.size, now);
    return true;
}

static void on_datagrams(evutil_socket_t fd, short what, void *port)
{
    (void)fd, (void)what;
    take_datagrams(port);
}

static void port_close(struct port *port)
{
    unwatch(&port->readable);
    udp_close(&port->udp);
}

static int port_open(struct port *port, const struct addr *addr)
{
    int error = udp_open(&port->udp, addr);

    if (error)
        return error;
    port->readable = watch(port->shell, port->udp.fd, EV_READ, on_datagrams, port);
    if (port->readable)
        return 0;
    port_close(port);
    return -ENOMEM;
}

int shell_attach(struct shell *shell, struct core *core)
{
    struct addr any;
    int error;

    shell->core = core;
    if (!core->datagram)
        return 0;
    any = net_any(0);
    shell->inbox = calloc(1, sizeof(*shell->inbox));
    error = shell->inbox ? port_open(&shell->ephemeral, &any) : -ENOMEM;
    if (!error)
        udp_check_buffers(&shell->ephemeral.udp);
    return error ? fail(error, "open a UDP socket") : 0;
}

static void on_accepted(void *channels, int fd, const struct addr *peer)
{
    channels_accept(channels, fd, peer);
}

static int listen_on_both(struct shell *shell, struct addr *addr)
{
    struct addr bound = *addr;
    int error = listener_new(shell->base, &bound, on_accepted, shell->channels, &shell->listener);

    if (!error && shell->core->datagram)
        error = port_open(&shell->listening, &bound);
    if (error) {
        listener_free(shell->listener);
        shell->listener = NULL;
        return error;
    }
    *addr = bound;
    return 0;
}

static const char *listen_cure(int error)
{
    if (error == -EADDRINUSE)
        return "; stop what is using the port, or choose another with --listen";
    if (error == -EADDRNOTAVAIL)
        return "; give --listen an address of this host";
    return "";
}

int shell_listen(struct shell *shell, struct addr *addr)
{
    int error = listen_on_both(shell, addr);

    /* The port that the kernel picks for TCP may be taken for UDP. */
    for (int i = 1; i < PORT_ATTEMPTS && error == -EADDRINUSE && addr->port == 0; i++)
        error = listen_on_both(shell, addr);
    if (error)
        log_error("cannot listen on %s: %s%s", addr_format(addr).text, strerror(-error),
                  listen_cure(error));
    else if (addr->family == ADDR_V6 && addr_is_wildcard(addr))
        port_close(&shell->ephemeral); /* the listening socket reaches everyone */
    return error;
}

static void on_resolved(evutil_socket_t fd, short what, void *argument)
{
    struct shell *shell = argument;
    struct trader_list traders;
    int error = resolver_read(fd, &traders);

    (void)what;
    if (error == 0)
        shell->core->traders(shell->core, &traders, shell_now());
    else if (error != -EAGAIN)
        event_del(shell->resolved);
}

static void stop_resolver(struct shell *shell)
{
    unwatch(&shell->resolved);
    if (shell->resolver_fd >= 0)
        close(shell->resolver_fd);
    shell->resolver_fd = -1;
}

int shell_find_traders(struct shell *shell, const char *list)
{
    struct endpoint_list traders;
    struct net_error problem;

    if (net_parse_traders(list, &traders, &problem) < 0) {
        log_error("traders: %s", problem.text);
        return -EINVAL;
    }

    int fd = resolver_start(&traders);

    if (fd < 0)
        return fail(fd, "look up the traders");

    struct event *resolved = watch(shell, fd, EV_READ, on_resolved, shell);

    if (!resolved) {
        close(fd);
        return fail(-ENOMEM, "look up the traders");
    }
    stop_resolver(shell);
    shell->resolver_fd = fd;
    shell->resolved = resolved;
    return 0;
}

void shell_on_turn(struct shell *shell, bool (*hook)(void *user, uint64_t now), void *user)
{
    shell->hook = hook;
    shell->hook_user = user;
}

static void on_signal(evutil_socket_t number, short what, void *argument)
{
    struct shell *shell = argument;

    (void)what;
    shell->signal_handler(shell->signal_user, number);
}

int shell_on_signal(struct shell *shell, void (*handler)(void *user, int number), void *user)
{
    shell->signal_handler = handler;
    shell->signal_user = user;
    for (size_t i = 0; i < ARRAY_LEN(stop_signals); i++) {
        if (!shell->signals[i])
            shell->signals[i] = watch(shell, stop_signals[i], EV_SIGNAL, on_signal, shell);
        if (!shell->signals[i])
            return fail(-ENOMEM, "catch signals");
    }
    return 0;
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct shell *shell = argument;
    uint64_t expirations;

    (void)what;
    if (read(fd, &expirations, sizeof(expirations)) > 0)
        shell->timer_due = NEVER;
}

/*
 * While paging, each reply moves the core's deadline later. Leaving the timer early then costs
 * one idle turn when it fires, instead of a system call for every request.
 */
static void wake_by(struct shell *shell, uint64_t due)
{
    struct itimerspec setting = {.it_value = {(time_t)(due / SECOND), (long)(due % SECOND)}};

    if (due >= shell->timer_due)
        return;
    timerfd_settime(shell->timer_fd, TFD_TIMER_ABSTIME, &setting, NULL);
    shell->timer_due = due;
}

/* Runs the events that are ready, waiting until `due` for one. 0 means not waiting at all. */
static int dispatch(struct shell *shell, uint64_t due)
{
    bool wait = due != 0 && !channels_pending(shell->channels);

    if (wait)
        wake_by(shell, due);
    if (event_base_loop(shell->base, wait ? EVLOOP_ONCE : EVLOOP_ONCE | EVLOOP_NONBLOCK) < 0)
        return fail(errno ? -errno : -EIO, "wait for events");
    return 0;
}

/* Returns when to run it next, or 0 for at once. */
static uint64_t run_core(struct shell *shell)
{
    for (int i = 0; i < RUNS_PER_TURN; i++) {
        uint64_t now = shell_now();
        uint64_t due = shell->core->run(shell->core, now);

        if (!shell->hook || !shell->hook(shell->hook_user, now))
            return due > now ? due : 0;
        shell->active = true;
    }
    return 0;
}

/*
 * Asks the socket itself, which is a system call less than asking the loop first. The loop's other
 * events are looked at every so often, however many datagrams come.
 */
static int poll_briefly(struct shell *shell, uint64_t now)
{
    for (;;) {
        sched_yield();
        shell->woke_ns = shell_now();
        spin_yielded(&shell->spin, shell->woke_ns - now, shell->woke_ns);
        now = shell->woke_ns;
        if (++shell->polls % POLLS_PER_DISPATCH == 0)
            return dispatch(shell, 0);
        if (take_datagrams(shell->paging))
            return 0;
    }
}

/* The sleep ends when the first datagram is read, or else with the turn's events. */
static int sleep_until(struct shell *shell, uint64_t due, uint64_t before)
{
    shell->woke_ns = NEVER;

    int error = dispatch(shell, due);

    if (shell->woke_ns == NEVER)
        shell->woke_ns = shell_now();
    spin_slept(&shell->spin, shell->woke_ns - before);
    return error;
}

/* Returns whether it has paused. */
static bool let_requests_gather(struct shell *shell, bool expecting, uint64_t now)
{
    struct gather_pause pause = gather_next(&shell->gather, now - shell->woke_ns, expecting);
    struct pollfd datagrams = {.fd = shell->paging->udp.fd, .events = POLLIN};

    if (pause.time_ns == 0)
        return false;
    ppoll(&datagrams, pause.until_datagram ? 1 : 0,
          &(struct timespec){.tv_nsec = (long)pause.time_ns}, NULL);
    return true;
}

/* Runs the next events: at once if the core has work, else after polling or sleeping for them. */
static int await_events(struct shell *shell, uint64_t due)
{
    struct core *core = shell->core;
    uint64_t now = shell_now();
    bool active = shell->active;

    if (active) {
        spin_look(&shell->spin, now);
        spin_activity(&shell->spin, now);
    }
    shell->active = false;
    if (due == 0 && spin_must_rest(&shell->spin, now))
        return sleep_until(shell, now + SPIN_REST, now);
    if (due == 0)
        return dispatch(shell, 0);

    bool expecting = core->expects && core->expects(core);

    if (active && shell->spin.real_time && let_requests_gather(shell, expecting, now))
        return sleep_until(shell, due, now);
    if (expecting && spin_wanted(&shell->spin, now))
        return poll_briefly(shell, now);
    return sleep_until(shell, due, now);
}

int shell_run(struct shell *shell)
{
    int error = 0;

    while (!error) {
        uint64_t due;

        if (channels_pending(shell->channels))
            channels_deliver(shell->channels, shell->core, shell_now());
        due = run_core(shell);
        if (shell->stopping)
            break;
        error = await_events(shell, due);
    }
    shell->stopping = false;
    return error;
}

void shell_note_requests(struct shell *shell, uint64_t arrived, unsigned outstanding)
{
    gather_note(&shell->gather, arrived, outstanding);
}

void shell_stop(struct shell *shell)
{
    shell->stopping = true;
}

struct io *shell_io(struct shell *shell)
{
    return &shell->io;
}

const struct key_ring *shell_keys(const struct shell *shell)
{
    return channels_keys(shell->channels);
}

size_t shell_set_keys(struct shell *shell, const struct key_ring *keys)
{
    return channels_set_keys(shell->channels, keys);
}

struct event_base *shell_base(struct shell *shell)
{
    return shell->base;
}

/* libevent would write to standard error itself, which can block. */
static void on_libevent_log(int severity, const char *line)
{
    log_format(severity >= EVENT_LOG_WARN ? LEVEL_WARNING : LEVEL_DEBUG, "libevent: %s", line);
}

static int shell_init(struct shell *shell, const struct key_ring *keys)
{
    uint8_t probe;

    if (getrandom(&probe, sizeof(probe), 0) < 0)
        return fail(-errno, "get random numbers");
    shell->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    if (shell->timer_fd < 0)
        return fail(-errno, "create a timer");
    shell->base = event_base_new();
    if (shell->base)
        shell->timer = watch(shell, shell->timer_fd, EV_READ, on_timer, shell);
    if (!shell->timer)
        return fail(-ENOMEM, "create the event loop");
    shell->channels = channels_new(shell->base, keys);
    return shell->channels ? 0 : fail(-ENOTSUP, "set up TLS 1.3 with OpenSSL");
}

int shell_new(const struct key_ring *keys, struct shell **shell)
{
    struct shell *made = malloc(sizeof(*made));
    int error;

    *shell = NULL;
    if (!made)
        return fail(-ENOMEM, "create the event loop");
    *made = (struct shell){
        .io = {io_connect, io_send, io_close, io_transmit, io_random, io_log_line},
        .listening = {.shell = made, .udp.fd = -1},
        .ephemeral = {.shell = made, .udp.fd = -1},
        .paging = &made->ephemeral,
        .timer_fd = -1,
        .timer_due = NEVER,
        .resolver_fd = -1,
    };
    signal(SIGPIPE, SIG_IGN);
    event_set_log_callback(on_libevent_log);
    error = shell_init(made, keys);
    if (error)
        shell_free(made);
    else
        *shell = made;
    return error;
}

/* Removes every event that would call the core or the program, which may be gone. */
static void stop_input(struct shell *shell)
{
    listener_free(shell->listener);
    port_close(&shell->listening);
    port_close(&shell->ephemeral);
    stop_resolver(shell);
    for (size_t i = 0; i < ARRAY_LEN(shell->signals); i++)
        unwatch(&shell->signals[i]);
}

static void drain_channels(struct shell *shell)
{
    uint64_t now = shell_now(), due = now + DRAIN_NS;

    channels_close_all(shell->channels);
    while (channels_count(shell->channels) > 0 && now < due && dispatch(shell, due) == 0) {
        now = shell_now();
        channels_deliver(shell->channels, NULL, now);
    }
}

void shell_free(struct shell *shell)
{
    if (!shell)
        return;
    stop_input(shell);
    if (shell->channels)
        drain_channels(shell);
    channels_free(shell->channels);
    unwatch(&shell->timer);
    if (shell->timer_fd >= 0)
        close(shell->timer_fd);
    if (shell->base)
        event_base_free(shell->base);
    free(shell->inbox);
    free(shell);
}
