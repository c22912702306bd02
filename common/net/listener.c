/* libevent's own listener accepts until the queue is empty, which under a flood is never. */
#include "common/net/listener.h"

#include "common/net/net.h"
#include "common/os/log.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    BACKLOG = 4096,
};

static const struct timeval pause_time = {.tv_usec = 100000};

struct listener {
    int own_fd; /* or -1 */
    struct event *readable, *resume;
    listener_fn *accepted;
    void *user;
    bool warned;
};

static void on_resume(evutil_socket_t fd, short what, void *argument)
{
    struct listener *listener = argument;

    (void)fd, (void)what;
    event_add(listener->readable, NULL);
}

/* The socket stays readable while accept() lacks resources, so waiting on it would spin. */
static void pause_accepting(struct listener *listener, int error)
{
    if (!listener->warned)
        log_warning("cannot accept connections for now: %s", strerror(error));
    listener->warned = true;
    event_del(listener->readable);
    event_add(listener->resume, &pause_time);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct listener *listener = argument;
    union net_sockaddr name = {.v6 = {0}};
    socklen_t size = sizeof(name);
    int accepted = accept4(fd, &name.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);

    (void)what;
    if (accepted >= 0) {
        struct addr peer =
            name.any.sa_family == AF_UNIX ? (struct addr){0} : net_from_sockaddr(&name.any);

        listener->accepted(listener->user, accepted, &peer);
    } else if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
        pause_accepting(listener, errno);
    }
}

struct listener *listener_watch(struct event_base *base, int fd, listener_fn *accepted, void *user)
{
    struct listener *listener = malloc(sizeof(*listener));

    if (!listener)
        return NULL;
    *listener = (struct listener){
        .own_fd = -1,
        .readable = event_new(base, fd, EV_READ | EV_PERSIST, on_readable, listener),
        .resume = evtimer_new(base, on_resume, listener),
        .accepted = accepted,
        .user = user,
    };
    if (listener->readable && listener->resume && event_add(listener->readable, NULL) == 0)
        return listener;
    listener_free(listener);
    return NULL;
}

int listener_new(struct event_base *base, struct addr *addr, listener_fn *accepted, void *user,
                 struct listener **listener)
{
    int fd = net_bind(addr, SOCK_STREAM);

    if (fd < 0)
        return fd;

    int error = listen(fd, BACKLOG) < 0 ? -errno : 0;
    struct listener *made = error ? NULL : listener_watch(base, fd, accepted, user);

    if (!made) {
        close(fd);
        return error ? error : -ENOMEM;
    }
    made->own_fd = fd;
    addr->port = net_local_addr(fd).port;
    *listener = made;
    return 0;
}

void listener_hold(struct listener *listener, bool held)
{
    event_del(listener->resume);
    if (held)
        event_del(listener->readable);
    else
        event_add(listener->readable, NULL);
}

void listener_free(struct listener *listener)
{
    if (!listener)
        return;
    if (listener->readable)
        event_free(listener->readable);
    if (listener->resume)
        event_free(listener->resume);
    if (listener->own_fd >= 0)
        close(listener->own_fd);
    free(listener);
}
