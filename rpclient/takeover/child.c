#include "rpclient/takeover/child.h"

#include "common/worker.h"

#include <errno.h>
#include <event2/event.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/pidfd.h>
#include <unistd.h>

enum {
    LAST_WAIT_MS = 5000,
};

static void on_child_ended(evutil_socket_t fd, short what, void *user)
{
    struct child *child = user;

    (void)what;
    event_del(child->ended);
    waitid(P_PIDFD, (id_t)fd, &child->end, WEXITED | WNOHANG);
    close(fd);
    child->state = CHILD_ENDED;
}

int child_init_watched(struct child *child, struct event_base *base)
{
    *child = (struct child){.base = base, .ended = event_new(base, -1, 0, on_child_ended, child)};
    return child->ended ? 0 : -ENOMEM;
}

int child_init(struct child *child, struct event_base *base)
{
    int error = child_init_watched(child, base);

    return error ? error : worker_new(base, WORKER_STACK_BYTES, &child->worker);
}

void child_destroy(struct child *child)
{
    child_kill(child);
    if (child->state == CHILD_RUNNING) {
        poll(&(struct pollfd){child->pidfd, POLLIN, 0}, 1, child->doomed ? LAST_WAIT_MS : 0);
        on_child_ended(child->pidfd, 0, child);
    }
    if (child->ended)
        event_free(child->ended);
    worker_free(child->worker);
    *child = (struct child){0};
}

void child_watch(struct child *child, pid_t pid)
{
    child->pid = pid;
    child->pidfd = pidfd_open(pid, 0);
    if (child->pidfd < 0) {
        child->error = errno == ESRCH ? 0 : -errno;
        child->state = CHILD_ENDED;
        return;
    }
    child->state = CHILD_RUNNING;
    event_assign(child->ended, child->base, child->pidfd, EV_READ, on_child_ended, child);
    event_add(child->ended, NULL);
}

static int spawn_on_worker(void *user)
{
    return spawn_program(&((struct child *)user)->spawn);
}

static void on_spawned(void *user, int result)
{
    struct child *child = user;

    if (result < 0) {
        child->error = result;
        child->state = CHILD_ENDED;
        return;
    }
    child_watch(child, result);
    if (child->doomed || child->error) /* one that cannot be watched must not linger */
        kill(result, SIGKILL);
}

void child_spawn(struct child *child, const char *path, char *const *argv, int kept_fd,
                 int errors_fd)
{
    child->state = CHILD_SPAWNING;
    child->is_ours = true;
    child->spawn =
        (struct spawn){.path = path, .argv = argv, .kept_fd = kept_fd, .errors_fd = errors_fd};
    worker_start(child->worker, spawn_on_worker, on_spawned, child);
}

void child_kill(struct child *child)
{
    child->doomed = child->is_ours;
    if (child->doomed && child->state == CHILD_RUNNING)
        pidfd_send_signal(child->pidfd, SIGKILL, NULL, 0);
}

void child_forget(struct child *child)
{
    child->state = CHILD_NONE;
    child->pid = child->error = 0;
    child->is_ours = child->doomed = false;
    child->end = (siginfo_t){0};
}

void child_describe_end(const struct child *child, char *text, size_t size)
{
    const char *name = sigabbrev_np(child->end.si_status);

    if (child->error)
        snprintf(text, size, "it cannot be started: %s", strerror(-child->error));
    else if (child->end.si_code == CLD_EXITED)
        snprintf(text, size, "it exited with status %d", child->end.si_status);
    else if (child->end.si_code && name)
        snprintf(text, size, "it was killed by SIG%s", name);
    else
        snprintf(text, size, "it has ended");
}
