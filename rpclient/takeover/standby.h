/* Keeps a standby and a watchdog (common/os/watchdog.h) beside a client that serves a --device. */
#pragma once

#include "rpclient/takeover/context.h"

/* Of a process that is started again whenever it ends. */
struct restarts {
    unsigned failures; /* in a row */
    uint64_t due_ns;
    char trouble[2 * TEXT_BYTES]; /* why the last one ended, or "" */
};

struct standby {
    struct takeover_context *context;
    bool dismissed; /* neither is wanted for now */
    bool announced;
    struct successor process;
    struct restarts restarts;

    struct child watchdog;
    struct restarts watchdog_restarts;
    char watchdog_path[PATH_MAX], watchdog_words[2][16];
    char *watchdog_argv[5];
};

/* Call it before protect_process(). Returns 0 or -errno. standby_destroy() is safe on zeros too. */
int standby_init(struct standby *standby, struct takeover_context *context, char **argv);
void standby_destroy(struct standby *standby);

/* Looks for rpctl beside this program. It may block, so it comes before anything is served. */
void standby_find_watchdog(struct standby *standby);

void standby_turn(struct standby *standby);

/* Ends the standby, and starts none until it is told otherwise. A watchdog that runs stays. */
void standby_dismiss(struct standby *standby, bool dismissed);

/* Whether it is ready, has failed to start, or is not wanted. */
bool standby_is_settled(const struct standby *standby);
/* Whether a thread is at work on a start, in which case the program must live on. */
bool standby_is_spawning(const struct standby *standby);

json_t *standby_report(const struct standby *standby);
