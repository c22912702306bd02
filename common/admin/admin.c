#include "common/admin/admin.h"

#include "base/list.h"
#include "common/admin/places.h"
#include "common/net/listener.h"
#include "common/os/text.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static const struct timeval idle_time = {.tv_sec = ADMIN_IDLE_SECONDS};

enum call_state {
    CALL_READING, /* the request, against `deadline` */
    CALL_RUNNING, /* the command holds the call */
    CALL_ENDED,   /* the last line is on its way */
};

struct admin_call {
    struct list link; /* in admin->calls, oldest first */
    struct admin *admin;
    enum call_state state;
    int fd;
    struct event *readable, *writable, *deadline;
    struct evbuffer *output;
    void (*left)(void *context);
    void *left_context;
    size_t request_bytes;
    char request[ADMIN_REQUEST_MAX_BYTES];
};

struct admin {
    struct event_base *base;
    const struct admin_command *commands;
    void *user;
    struct unix_listener socket;
    struct listener *listener;
    struct list calls;
    unsigned call_count;
};

static void free_event(struct event *event)
{
    if (event)
        event_free(event);
}

/* Never reached from a command, so a call outlives whatever the command does with it. */
static void call_free(struct admin_call *call)
{
    if (call->state == CALL_RUNNING && call->left)
        call->left(call->left_context);
    list_remove(&call->link);
    call->admin->call_count--;
    free_event(call->readable);
    free_event(call->writable);
    free_event(call->deadline);
    if (call->output)
        evbuffer_free(call->output);
    close(call->fd);
    free(call);
}

/* Replies. */

/* Sends what the socket will take. Returns false if the caller has gone. */
static bool call_flush(struct admin_call *call)
{
    size_t size = evbuffer_get_length(call->output);

    if (size == 0)
        return true;

    ssize_t sent = send(call->fd, evbuffer_pullup(call->output, -1), size, MSG_NOSIGNAL);

    if (sent < 0)
        return errno == EAGAIN || errno == EINTR;
    evbuffer_drain(call->output, (size_t)sent);
    return true;
}

static void on_writable(evutil_socket_t fd, short what, void *user)
{
    struct admin_call *call = user;
    bool alive = (what & EV_WRITE) && call_flush(call);

    (void)fd;
    if (alive && evbuffer_get_length(call->output) > 0)
        event_add(call->writable, &idle_time);
    else if (!alive || call->state == CALL_ENDED)
        call_free(call);
}

/* Takes `value`. When memory runs out no line is sent, which the caller reports. */
static void call_queue(struct admin_call *call, const char *kind, json_t *value)
{
    json_t *line = json_pack("{so}", kind, value);
    char *text = line ? json_dumps(line, JSON_COMPACT) : NULL;

    if (text)
        evbuffer_add_printf(call->output, "%s\n", text);
    free(text);
    json_decref(line);
    event_add(call->writable, &idle_time);
}

static void call_end(struct admin_call *call, const char *kind, json_t *value)
{
    call->state = CALL_ENDED;
    event_del(call->readable);
    event_del(call->deadline);
    call_queue(call, kind, value);
}

void admin_reply(struct admin_call *call, json_t *result)
{
    if (result)
        call_end(call, "result", result);
    else
        admin_fail(call, "the daemon is out of memory");
}

void admin_fail(struct admin_call *call, const char *format, ...)
{
    char text[512];
    va_list args;

    va_start(args, format);
    vsnprintf(text, sizeof(text), format, args);
    va_end(args);
    /* It may quote the request, and JSON would refuse a character that was cut in two. */
    text_make_plain(text);
    call_end(call, "error", json_string(text));
}

void admin_progress(struct admin_call *call, json_t *progress)
{
    if (evbuffer_get_length(call->output) == 0)
        call_queue(call, "progress", progress);
    else
        json_decref(progress);
}

void admin_on_leave(struct admin_call *call, void (*left)(void *context), void *context)
{
    call->left = left;
    call->left_context = context;
}

/* Requests. */

static const struct admin_command *find_command(const struct admin *admin, const char *name)
{
    for (const struct admin_command *command = admin->commands; command->name; command++)
        if (strcmp(command->name, name) == 0)
            return command;
    return NULL;
}

static void call_dispatch(struct admin_call *call, size_t size)
{
    json_t *request = json_loadb(call->request, size, JSON_REJECT_DUPLICATES, NULL);
    const char *name = json_string_value(json_object_get(request, "command"));
    const struct admin_command *command = name ? find_command(call->admin, name) : NULL;

    call->state = CALL_RUNNING;
    event_del(call->deadline);
    if (command)
        command->run(call, request, call->admin->user);
    else if (name)
        admin_fail(call, "this daemon has no command '%.80s'", name);
    else
        admin_fail(call, "a request is one line of JSON, such as {\"command\": \"status\"}");
    json_decref(request);
}

static void on_readable(evutil_socket_t fd, short what, void *user)
{
    struct admin_call *call = user;
    size_t used = call->state == CALL_READING ? call->request_bytes : 0;
    ssize_t got = recv(fd, call->request + used, sizeof(call->request) - used, 0);

    (void)what;
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    /* A caller that talks on after its request would keep the daemon busy for nothing. */
    if (got <= 0 || call->state != CALL_READING) {
        call_free(call);
        return;
    }
    call->request_bytes += (size_t)got;

    const char *end = memchr(call->request, '\n', call->request_bytes);

    if (end)
        call_dispatch(call, (size_t)(end - call->request));
    else if (call->request_bytes == sizeof(call->request))
        admin_fail(call, "a request may have at most %d bytes", ADMIN_REQUEST_MAX_BYTES);
}

static void on_deadline(evutil_socket_t fd, short what, void *user)
{
    (void)fd;
    (void)what;
    admin_fail(user, "no whole request came within %d s", ADMIN_IDLE_SECONDS);
}

/* Connections. */

/* Takes `fd`. Returns NULL when out of memory. */
static struct admin_call *call_new(struct admin *admin, int fd)
{
    struct admin_call *call = calloc(1, sizeof(*call));

    if (!call) {
        close(fd);
        return NULL;
    }
    call->admin = admin;
    call->fd = fd;
    list_append(&admin->calls, &call->link);
    admin->call_count++;
    call->readable = event_new(admin->base, fd, EV_READ | EV_PERSIST, on_readable, call);
    call->writable = event_new(admin->base, fd, EV_WRITE, on_writable, call);
    call->deadline = evtimer_new(admin->base, on_deadline, call);
    call->output = evbuffer_new();
    if (call->readable && call->writable && call->deadline && call->output &&
        event_add(call->readable, NULL) == 0 && event_add(call->deadline, &idle_time) == 0)
        return call;
    call_free(call);
    return NULL;
}

static void call_refuse(struct admin_call *call, const char *why)
{
    admin_fail(call, "%s", why);
    call_flush(call);
    call_free(call);
}

static bool is_owner(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);

    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == geteuid() || peer.uid == 0);
}

/* Drops the oldest caller that has yet to make its request, which may be the newest of all. */
static void shed_call(struct admin *admin)
{
    list_for_each (at, &admin->calls) {
        struct admin_call *call = container_of(at, struct admin_call, link);

        if (call->state == CALL_READING) {
            call_refuse(call, "the daemon has too many callers; try again");
            return;
        }
    }
}

static void on_accepted(void *user, int fd, const struct addr *peer)
{
    struct admin *admin = user;
    struct admin_call *call = call_new(admin, fd);

    (void)peer;
    if (call && !is_owner(fd))
        call_refuse(call, "only the daemon's owner and root may use this socket");
    else if (admin->call_count > ADMIN_CALLS_MAX)
        shed_call(admin);
}

int admin_adopt(struct event_base *base, const struct admin_config *config,
                const struct unix_listener *socket, struct admin **opened)
{
    struct admin *admin = malloc(sizeof(*admin));

    if (!admin)
        return -ENOMEM;
    *admin = (struct admin){
        .base = base, .commands = config->commands, .user = config->user, .socket = *socket};
    list_init(&admin->calls);
    admin->listener = listener_watch(base, socket->fd, on_accepted, admin);
    if (!admin->listener) {
        free(admin);
        return -ENOMEM;
    }
    *opened = admin;
    return 0;
}

int admin_open(struct event_base *base, const struct admin_config *config, struct admin **opened,
               struct problem *problem)
{
    struct unix_listener socket;
    int error = config->path ? unix_listen(config->path, &socket, problem)
                             : admin_places_listen(config->program, &socket, problem);

    if (error)
        return problem_prefix(problem, error, "cannot open the admin socket (--control): ");
    if (admin_adopt(base, config, &socket, opened) == 0)
        return 0;
    unix_unlisten(&socket);
    return problem_set(problem, -ENOMEM, "out of memory");
}

void admin_close(struct admin *admin)
{
    if (!admin)
        return;
    list_for_each (at, &admin->calls) {
        struct admin_call *call = container_of(at, struct admin_call, link);

        call_flush(call);
        call_free(call);
    }
    listener_free(admin->listener);
    unix_unlisten(&admin->socket);
    free(admin);
}

const char *admin_path(const struct admin *admin)
{
    return admin->socket.path;
}

const struct unix_listener *admin_socket(const struct admin *admin)
{
    return &admin->socket;
}

void admin_hold(struct admin *admin, bool held)
{
    listener_hold(admin->listener, held);
}

unsigned admin_call_count(const struct admin *admin)
{
    return admin->call_count;
}

int admin_call_socket(const struct admin_call *call)
{
    return call->fd;
}

struct admin_call *admin_adopt_call(struct admin *admin, int fd)
{
    struct admin_call *call = call_new(admin, fd);

    if (call) {
        call->state = CALL_RUNNING;
        event_del(call->deadline);
    }
    return call;
}
