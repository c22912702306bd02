/*
 * A trigger is always readable, and signals by POLLPRI, for which libevent cannot wait. So the
 * triggers sit in an epoll set of their own, and the loop waits for that to become readable.
 */
#include "rpsrvd/host/pressure.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#define TRIGGER_FLAGS (O_RDWR | O_NONBLOCK | O_CLOEXEC)

/* Microseconds of stall, and of window. Without CAP_SYS_RESOURCE, windows go in steps of 2 s. */
static const char *const thresholds[] = {"some 10000 500000", "some 10000 2000000"};

static bool arm(int fd)
{
    /* The kernel overwrites the last byte, so the terminator goes too. */
    for (size_t i = 0; i < ARRAY_LEN(thresholds); i++)
        if (write(fd, thresholds[i], strlen(thresholds[i]) + 1) > 0)
            return true;
    return false;
}

/* Takes `fd`, which may be -1. */
static void add_trigger(struct pressure *pressure, int epoll_fd, int fd)
{
    struct epoll_event interest = {.events = EPOLLPRI, .data.fd = fd};

    if (fd < 0)
        return;
    if (arm(fd) && epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &interest) == 0)
        pressure->trigger_fds[pressure->trigger_count++] = fd;
    else
        close(fd);
}

static void on_ready(evutil_socket_t epoll_fd, short what, void *user)
{
    struct pressure *pressure = user;
    struct epoll_event ready[ARRAY_LEN(pressure->trigger_fds)];
    int count = epoll_wait(epoll_fd, ready, ARRAY_LEN(ready), 0);

    (void)what;
    /* The trigger of a cgroup that has been removed would fire for ever. */
    for (int i = 0; i < count; i++)
        if (ready[i].events & EPOLLERR)
            epoll_ctl(epoll_fd, EPOLL_CTL_DEL, ready[i].data.fd, NULL);
    /* Polling a trigger clears it, and the loop has done that: finding none ready is normal. */
    pressure->pressed(pressure->user);
}

int pressure_watch(struct pressure *pressure, const struct cgroup *cgroup, struct event_base *base,
                   void (*pressed)(void *user), void *user)
{
    int epoll_fd = epoll_create1(EPOLL_CLOEXEC);

    if (epoll_fd < 0)
        return -errno;
    *pressure = (struct pressure){.pressed = pressed, .user = user};
    pressure->event = event_new(base, epoll_fd, EV_READ | EV_PERSIST, on_ready, pressure);
    if (!pressure->event) {
        close(epoll_fd);
        return -ENOMEM;
    }
    /* A cgroup counts only its own tasks' stalls, and ours may hold the lender alone. */
    add_trigger(pressure, epoll_fd, cgroup_open_pressure(cgroup, TRIGGER_FLAGS));
    add_trigger(pressure, epoll_fd, openat(cgroup->root_fd, "proc/pressure/memory", TRIGGER_FLAGS));
    if (event_add(pressure->event, NULL) == 0)
        return 0;
    pressure_stop(pressure);
    return -ENOMEM;
}

void pressure_stop(struct pressure *pressure)
{
    int epoll_fd;

    if (!pressure->event)
        return;
    epoll_fd = event_get_fd(pressure->event);
    event_free(pressure->event);
    close(epoll_fd);
    for (unsigned i = 0; i < pressure->trigger_count; i++)
        close(pressure->trigger_fds[i]);
    *pressure = (struct pressure){0};
}
