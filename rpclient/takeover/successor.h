/* A process that may succeed this one, as this one sees it. predecessor.h is the other side. */
#pragma once

#include "rpclient/takeover/child.h"
#include "rpclient/takeover/handover.h"

struct successor {
    struct child child;
    bool has_started; /* it has been ready at least once */
    bool has_taken;   /* the serving lock */
    bool has_failed;  /* by its own word */
    int program_fd;   /* its executable, once a stand-in has started; or -1 */

    int link, far_end;
    int errors[2]; /* the ends of its standard error: ours, and its own */
    struct event *readable;
    uint64_t cache_bytes; /* that it was last told to lock */
    unsigned unanswered;
    uint64_t asked_ns;
    bool timed_out;
    char **argv;
    char option[32];
};

/* `argv` is this program's own. Otherwise these are as child_init() and child_destroy(). */
int successor_init(struct successor *successor, struct event_base *base, char **argv);
void successor_destroy(struct successor *successor);

/* Starts the program at `path`. A failure shows as a child that has ended. */
void successor_spawn(struct successor *successor, const char *path, const struct handover *handover,
                     const struct options_copy *copy, uint64_t cache_bytes);
/* For process `pid`, which will read the other end of `link` when it has executed this program. */
void successor_await(struct successor *successor, pid_t pid, int link,
                     const struct handover *handover, const struct options_copy *copy,
                     uint64_t cache_bytes);

/* From now on it takes over as soon as it can. It is not ready again until it has confirmed that.
 */
void successor_stand_by(struct successor *successor);

/* Keeps it locking `cache_bytes`. If it is ours to kill, one that stays silent for too long is. */
void successor_turn(struct successor *successor, uint64_t cache_bytes, uint64_t now);
/* Takes what it has said, as the loop does. Returns false if it will say no more. */
bool successor_listen(struct successor *successor);

/* Logs the warnings that it wrote as it started. */
void successor_relay_warnings(const struct successor *successor);
/* For one that has ended: says why, in its own words if it left any, and forgets it. */
void successor_forget(struct successor *successor, char *why, size_t size);

static inline bool successor_exists(const struct successor *successor)
{
    return successor->child.state != CHILD_NONE;
}

static inline bool successor_is_ready(const struct successor *successor)
{
    return successor->child.state == CHILD_RUNNING && !successor->child.doomed &&
           successor->unanswered == 0;
}

/* Whether the cache may use `cache_bytes`, as far as this successor goes. */
static inline bool successor_follows(const struct successor *successor, uint64_t cache_bytes)
{
    return !successor_exists(successor) ||
           (successor_is_ready(successor) && successor->cache_bytes == cache_bytes);
}
