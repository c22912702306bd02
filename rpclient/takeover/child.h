/*
 * A process that the serving one starts and watches. Starting it needs memory, and may so wait for
 * our own device, so a worker does that. Each change of state causes a turn of the loop.
 */
#pragma once

#include "base/base.h"
#include "common/os/spawn.h"

#include <sys/wait.h>

struct event_base;

enum child_state {
    CHILD_NONE,
    CHILD_SPAWNING,
    CHILD_RUNNING,
    CHILD_ENDED, /* until child_forget() */
};

struct child {
    enum child_state state;
    pid_t pid;
    int error;     /* why it could not be started, or 0 */
    siginfo_t end; /* how it ended; zeros if that is unknown */

    struct event_base *base;
    struct worker *worker;
    struct event *ended;
    int pidfd;
    bool is_ours, doomed;
    struct spawn spawn;
};

/* Call it before protect_process(). Returns 0 or -errno. child_destroy() is safe on zeros too. */
int child_init(struct child *child, struct event_base *base);
/* The same, for one that will only be watched. */
int child_init_watched(struct child *child, struct event_base *base);
/* Kills it, and waits a little. It must not be spawning. */
void child_destroy(struct child *child);

/*
 * It inherits `kept_fd`, has `errors_fd` as its standard error, and starts with every signal
 * blocked. All the arguments must last while it is spawning.
 */
void child_spawn(struct child *child, const char *path, char *const *argv, int kept_fd,
                 int errors_fd);
/* For a process that is running already, and need not be our child. */
void child_watch(struct child *child, pid_t pid);

/* Harmless in any state. It spares a process that child_spawn() did not start. */
void child_kill(struct child *child);
void child_forget(struct child *child);

/* As in "it was killed by SIGKILL". */
void child_describe_end(const struct child *child, char *text, size_t size);
