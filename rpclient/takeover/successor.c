#include "rpclient/takeover/successor.h"

#include "common/os/log.h"
#include "common/shell.h"

#include <errno.h>
#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    ANSWER_SECONDS = 300, /* it may have to push pages out over a slow link first */
    ERRORS_BYTES = 4096,
};

bool successor_listen(struct successor *successor)
{
    for (;;) {
        struct ipc_message message = {0};
        int error = ipc_receive(successor->link, &message);

        if (error)
            return error == -EAGAIN;
        if (message.kind == IPC_FOLLOWING && successor->unanswered > 0) {
            successor->unanswered--;
            successor->has_started = true;
        } else if (message.kind == IPC_PROGRAM) {
            successor->program_fd = message.fds[0];
        }
        successor->has_taken |= message.kind == IPC_TAKEN;
        successor->has_failed |= message.kind == IPC_FAILED;
    }
}

static void on_link_readable(evutil_socket_t fd, short what, void *user)
{
    struct successor *successor = user;

    (void)fd, (void)what;
    if (!successor_listen(successor))
        event_del(successor->readable);
}

static void successor_reset(struct successor *successor)
{
    if (successor->link >= 0)
        event_del(successor->readable);
    ipc_close(&successor->link);
    ipc_close(&successor->far_end);
    ipc_close(&successor->errors[0]);
    ipc_close(&successor->errors[1]);
    ipc_close(&successor->program_fd);
    successor->has_started = successor->has_taken = successor->has_failed = false;
    successor->timed_out = false;
    successor->unanswered = 0;
}

int successor_init(struct successor *successor, struct event_base *base, char **argv)
{
    size_t count = 0;

    while (argv[count])
        count++;
    *successor = (struct successor){
        .link = -1,
        .far_end = -1,
        .errors = {-1, -1},
        .program_fd = -1,
        .readable = event_new(base, -1, 0, on_link_readable, successor),
        .argv = calloc(count + 2, sizeof(char *)),
    };
    if (!successor->readable || !successor->argv)
        return -ENOMEM;
    memcpy(successor->argv, argv, count * sizeof(char *));
    successor->argv[count] = successor->option;
    return child_init(&successor->child, base);
}

void successor_destroy(struct successor *successor)
{
    child_destroy(&successor->child);
    if (successor->readable) {
        successor_reset(successor);
        event_free(successor->readable);
    }
    free(successor->argv);
    *successor = (struct successor){0};
}

/* If the message is lost, no answer comes, and the successor is never taken for ready. */
static void ask_to_follow(struct successor *successor, uint64_t cache_bytes)
{
    successor->cache_bytes = cache_bytes;
    successor->asked_ns = shell_now();
    successor->unanswered++;
    ipc_say(successor->link, IPC_FOLLOW, cache_bytes);
}

/* All that it needs is queued at once, so that it can still take over if we die as it starts. */
static int brief(struct successor *successor, int link, const struct handover *handover,
                 const struct options_copy *copy, uint64_t cache_bytes)
{
    int error = handover_send(link, handover, copy);

    successor->link = link;
    event_assign(successor->readable, successor->child.base, link, EV_READ | EV_PERSIST,
                 on_link_readable, successor);
    if (!error && event_add(successor->readable, NULL) < 0)
        error = -ENOMEM;
    if (!error && handover->role != ROLE_STAND_IN)
        error = ipc_say(link, IPC_STAND_BY, 0);
    ask_to_follow(successor, cache_bytes);
    return error;
}

static void fail_to_start(struct successor *successor, int error)
{
    successor->child.state = CHILD_ENDED;
    successor->child.error = error;
}

/* The serving thread reads this. A file could be swapped out, and a pipe's writer holds a lock. */
static int open_errors(struct successor *successor)
{
    int type = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC;

    return socketpair(AF_UNIX, type, 0, successor->errors) < 0 ? -errno : 0;
}

void successor_spawn(struct successor *successor, const char *path, const struct handover *handover,
                     const struct options_copy *copy, uint64_t cache_bytes)
{
    int ends[2];
    int error = ipc_open(ends);

    if (!error) {
        successor->far_end = ends[1];
        error = brief(successor, ends[0], handover, copy, cache_bytes);
    }
    if (!error)
        error = open_errors(successor);
    if (error) {
        fail_to_start(successor, error);
        return;
    }
    snprintf(successor->option, sizeof(successor->option), HANDOVER_OPTION "%d", ends[1]);
    child_spawn(&successor->child, path, successor->argv, ends[1], successor->errors[1]);
}

void successor_await(struct successor *successor, pid_t pid, int link,
                     const struct handover *handover, const struct options_copy *copy,
                     uint64_t cache_bytes)
{
    int error = brief(successor, link, handover, copy, cache_bytes);

    if (error)
        fail_to_start(successor, error);
    else
        child_watch(&successor->child, pid);
}

void successor_stand_by(struct successor *successor)
{
    if (ipc_say(successor->link, IPC_STAND_BY, 0) < 0)
        child_kill(&successor->child);
    ask_to_follow(successor, successor->cache_bytes);
}

void successor_turn(struct successor *successor, uint64_t cache_bytes, uint64_t now)
{
    if (successor->child.state != CHILD_RUNNING || successor->child.doomed)
        return;
    ipc_close(&successor->far_end);
    if (successor->unanswered == 0 && cache_bytes != successor->cache_bytes)
        ask_to_follow(successor, cache_bytes);
    if (successor->unanswered > 0 && successor->child.is_ours &&
        excess(now, successor->asked_ns) > ANSWER_SECONDS * SECOND) {
        successor->timed_out = true;
        child_kill(&successor->child);
    }
}

/* Returns the first of its lines, or NULL, as strtok_r() does. */
static char *read_errors(const struct successor *successor, char text[ERRORS_BYTES], char **rest)
{
    ssize_t size = recv(successor->errors[0], text, ERRORS_BYTES - 1, MSG_PEEK);

    text[size < 0 ? 0 : size] = '\0';
    return strtok_r(text, "\n", rest);
}

/* Returns what follows `lead`, or NULL. */
static const char *after(const char *line, const char *lead)
{
    return strncmp(line, lead, strlen(lead)) == 0 ? line + strlen(lead) : NULL;
}

void successor_relay_warnings(const struct successor *successor)
{
    char text[ERRORS_BYTES], *rest = NULL;

    for (char *line = read_errors(successor, text, &rest); line; line = strtok_r(NULL, "\n", &rest))
        if (after(line, "rpclient: warning: "))
            log_warning("%s", after(line, "rpclient: warning: "));
}

void successor_forget(struct successor *successor, char *why, size_t size)
{
    char text[ERRORS_BYTES], *rest = NULL;
    const char *last = NULL;

    for (char *line = read_errors(successor, text, &rest); line; line = strtok_r(NULL, "\n", &rest))
        last = after(line, "rpclient: ") ? after(line, "rpclient: ") : line;
    if (successor->timed_out)
        snprintf(why, size, "it did not answer within %d s", ANSWER_SECONDS);
    else if (last && !successor->has_started && successor->child.end.si_code == CLD_EXITED)
        snprintf(why, size, "%s", last);
    else
        child_describe_end(&successor->child, why, size);
    successor_reset(successor);
    child_forget(&successor->child);
}
