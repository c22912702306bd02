/*
 * A thread for work that may wait on our own device, which the serving thread must never do. It
 * exists from the start, since it is needed most when there is no memory to make one.
 */
#pragma once

#include <stddef.h>

enum {
    WORKER_STACK_BYTES = 128 * 1024, /* enough for all but name lookups */
};

struct event_base;
struct worker;

/* Returns 0 or -errno. */
int worker_new(struct event_base *base, size_t stack_bytes, struct worker **worker);

/* No work may be under way. Takes NULL. */
void worker_free(struct worker *worker);

/*
 * Runs `work` on the thread, and then `done` from the event loop with its result. Until then,
 * whatever `work` touches is the thread's, and no other work may be started.
 */
void worker_start(struct worker *worker, int (*work)(void *user),
                  void (*done)(void *user, int result), void *user);
