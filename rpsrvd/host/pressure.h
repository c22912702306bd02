/* Has the kernel tell the event loop when tasks stall for want of memory (PSI). */
#pragma once

#include "rpsrvd/host/cgroup.h"

struct event_base;

/* All zeros is one that watches nothing. */
struct pressure {
    struct event *event;
    int trigger_fds[2];
    unsigned trigger_count;
    void (*pressed)(void *user);
    void *user;
};

/* Returns 0, also if the kernel grants no trigger, or -errno. Stop it before freeing `base`. */
int pressure_watch(struct pressure *pressure, const struct cgroup *cgroup, struct event_base *base,
                   void (*pressed)(void *user), void *user);
void pressure_stop(struct pressure *pressure);
