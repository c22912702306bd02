/* The process that this one may succeed, as this one sees it. successor.h is the other side. */
#pragma once

#include "rpclient/takeover/handover.h"

#include <signal.h>

struct predecessor {
    int link; /* or -1 */
    char *option;
    bool stands_by;
    uint64_t cache_bytes; /* that we have locked */
    struct handover handover;
    struct options_copy copy;

    /* How it went, once predecessor_await() has returned 0. */
    struct takeover_record record;
    bool faulted;
    int sockets[IPC_FDS_MAX];
    unsigned socket_count;
};

/*
 * If a running client started this process, takes the last argument away, receives the handover and
 * returns true. It exits if that fails. main() must call it before it starts any thread.
 */
bool predecessor_meet(struct predecessor *predecessor, int *argc, char **argv);

/* Locks the cache's memory, as the predecessor first asks. Returns 0, or logs and returns -errno.
 */
int predecessor_follow(struct predecessor *predecessor, struct cache_control *cache);

/*
 * Says that this process is ready, and waits. Returns 0 when it has the serving lock, and must
 * carry on; -ECANCELED if there is nothing to take over; or logs and returns another -errno.
 */
int predecessor_await(struct predecessor *predecessor, struct shared *shared,
                      struct cache_control *cache);

/* The signals that stop the client. They are blocked until a process has taken over. */
void predecessor_stop_signals(sigset_t *signals);
