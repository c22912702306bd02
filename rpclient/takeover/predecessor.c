#include "rpclient/takeover/predecessor.h"

#include "common/os/log.h"
#include "common/os/protect.h"
#include "common/os/thread.h"
#include "common/shell.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

/* Its descriptors close after its lock has come free, so by then only damage can hold that. */
#define LOCK_PATIENCE SECOND

enum {
    WAITER_STACK_BYTES = 64 << 10,
};

/* Static, because the thread may outlast any caller. A lock cannot be polled, so it waits for us.
 */
static struct {
    struct robust_lock *lock;
    bool swap;
    int freed_fd;
} waiter;

static const int *link_at_exit;

static void report_exit(void)
{
    if (*link_at_exit >= 0)
        ipc_say(*link_at_exit, IPC_FAILED, 0);
}

void predecessor_stop_signals(sigset_t *signals)
{
    sigemptyset(signals);
    sigaddset(signals, SIGTERM);
    sigaddset(signals, SIGINT);
}

bool predecessor_meet(struct predecessor *predecessor, int *argc, char **argv)
{
    char *last = argv[*argc - 1];
    struct problem problem;
    sigset_t signals;

    predecessor->link = -1;
    if (*argc < 2 || strncmp(last, HANDOVER_OPTION, strlen(HANDOVER_OPTION)) != 0)
        return false;
    argv[--*argc] = NULL;
    key_forbid_core_dumps();
    predecessor_stop_signals(&signals);
    sigprocmask(SIG_SETMASK, &signals, NULL);
    predecessor->option = last;
    predecessor->link = (int)strtol(last + strlen(HANDOVER_OPTION), NULL, 10);
    fcntl(predecessor->link, F_SETFD, FD_CLOEXEC);
    link_at_exit = &predecessor->link;
    atexit(report_exit);
    if (handover_receive(predecessor->link, &predecessor->handover, &predecessor->copy, &problem) <
        0)
        exit(problem_print(&problem, EXIT_USAGE));
    prctl(PR_SET_NAME, predecessor->handover.process_name);
    return true;
}

static void take_sockets(struct predecessor *predecessor, const struct ipc_message *message)
{
    while (predecessor->socket_count > 0)
        ipc_close(&predecessor->sockets[--predecessor->socket_count]);
    memcpy(predecessor->sockets, message->fds, sizeof(predecessor->sockets));
    predecessor->socket_count = message->fd_count;
}

/* Returns the kind of the message that it has obeyed, or -errno. */
static int obey_next(struct predecessor *predecessor, struct cache_control *cache)
{
    struct ipc_message message = {0};
    int error = ipc_receive(predecessor->link, &message);

    if (error)
        return error;
    if (message.kind == IPC_SOCKETS)
        take_sockets(predecessor, &message);
    predecessor->stands_by |= message.kind == IPC_STAND_BY;
    if (message.kind == IPC_FOLLOW) {
        predecessor->cache_bytes = message.value;
        error = cache_control_follow(cache, message.value);
    }
    return error ? error : (int)message.kind;
}

int predecessor_follow(struct predecessor *predecessor, struct cache_control *cache)
{
    int result = 0;

    while (result >= 0 && result != IPC_FOLLOW)
        result = obey_next(predecessor, cache);
    return result < 0 ? result : 0;
}

static void *wait_for_lock(void *unused)
{
    struct problem problem;

    if (waiter.swap)
        protect_thread(&problem); /* as the main thread has just done */
    if (robust_lock_pass(waiter.lock, NEVER) == 0)
        eventfd_write(waiter.freed_fd, 1);
    return unused;
}

static int start_waiter(const struct predecessor *predecessor, struct shared *shared)
{
    waiter.lock = &shared->head->view.serving;
    waiter.swap = predecessor->handover.fixed.swap;
    waiter.freed_fd = eventfd(0, EFD_CLOEXEC);
    if (waiter.freed_fd < 0)
        return -errno;
    return thread_start_background(wait_for_lock, NULL, WAITER_STACK_BYTES);
}

/* What it wrote until now is the predecessor's to show. */
static void join_log(const struct handover *handover)
{
    log_flush();
    dup2(handover->fds[FD_LOG], STDERR_FILENO);
}

/* Returns 0 when the lock should be free, or -errno. */
static int stand_by(struct predecessor *predecessor, struct shared *shared,
                    struct cache_control *cache, int signals_fd)
{
    struct pollfd sources[] = {
        {-1, POLLIN, 0}, {predecessor->link, POLLIN, 0}, {signals_fd, POLLIN, 0}};
    struct signalfd_siginfo signal;

    for (int result = IPC_FOLLOW; !sources[0].revents; result = obey_next(predecessor, cache)) {
        if (result == -ECONNRESET)
            return predecessor->stands_by ? 0 : -ECANCELED;
        if (result < 0 && result != -EAGAIN)
            return result;
        if (predecessor->stands_by && sources[0].fd < 0) {
            int error = start_waiter(predecessor, shared);

            if (error)
                return error;
            sources[0].fd = waiter.freed_fd;
        }
        if (result == IPC_FOLLOW)
            ipc_say(predecessor->link, IPC_FOLLOWING, 0);
        poll(sources, ARRAY_LEN(sources), -1);
        if (read(signals_fd, &signal, sizeof(signal)) > 0)
            shared->head->stop_wanted = SHARED_SET;
    }
    return 0;
}

/* After the lock has come free, its last holder or the watchdog may have it again for a time. */
static int take_lock(const struct predecessor *predecessor, struct shared *shared)
{
    struct pollfd link = {predecessor->link, POLLRDHUP, 0};

    for (;;) {
        bool ended = poll(&link, 1, 0) > 0;
        int error = robust_lock_take(&shared->head->view.serving, LOCK_PATIENCE);

        if (error != -ETIMEDOUT || ended)
            return error ? -EBADMSG : 0;
    }
}

static int take_over(struct predecessor *predecessor, struct shared *shared,
                     struct cache_control *cache)
{
    const struct shared_head *head = shared->head;
    bool handed_over = head->handed_over == SHARED_SET;

    if (head->exposed != SHARED_SET)
        return -ECANCELED;
    /* Only the kernel's connection has a ledger. */
    if (!handed_over && !shared->at[SHARED_LEDGER]) {
        log_error("process %d was killed during an upgrade, so the client ends",
                  predecessor->handover.pid);
        return -ECANCELED;
    }
    ipc_say(predecessor->link, IPC_TAKEN, 0);
    while (obey_next(predecessor, cache) >= 0)
        continue;
    ipc_close(&predecessor->link);
    predecessor->record = (struct takeover_record){shell_now(), predecessor->handover.pid,
                                                   handed_over ? 0 : head->signal};
    predecessor->faulted = head->faulted == SHARED_SET;
    shared_begin_serving(shared);
    memset(predecessor->option, 0, strlen(predecessor->option)); /* from what ps shows */
    return 0;
}

int predecessor_await(struct predecessor *predecessor, struct shared *shared,
                      struct cache_control *cache)
{
    sigset_t signals;

    predecessor_stop_signals(&signals);

    int signals_fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);

    join_log(&predecessor->handover);

    int error = signals_fd < 0 ? -errno : stand_by(predecessor, shared, cache, signals_fd);

    ipc_close(&signals_fd);
    if (!error)
        error = take_lock(predecessor, shared);
    if (!error)
        error = take_over(predecessor, shared, cache);
    if (!error)
        pthread_sigmask(SIG_UNBLOCK, &signals, NULL);
    else if (error == -EBADMSG)
        log_error("cannot take over from process %d: the lock that they share is damaged",
                  predecessor->handover.pid);
    else if (error != -ECANCELED)
        log_error("cannot stand by: %s", strerror(-error));
    return error;
}
