/*
 * Drives the core from the event loop. A round reads the kernel's figures and decides. Acting on
 * the decision can wait for swap or for systemd, so a thread does that, and rounds pause meanwhile.
 */
#pragma once

#include "governor/claims/claims.h"
#include "governor/core/governor.h"
#include "governor/host/group.h"

struct event_base;

struct driver_config {
    struct governor_config core;
    const char *client_control; /* or NULL */
};

struct driver {
    struct group group;
    bool is_dry_run;
    const char *client_control;
    struct governor governor;
    struct surroundings surroundings;
    struct problem trouble; /* what is amiss now, or "" */
    uint64_t changes, offloaded_bytes;

    /* Private. */
    struct event_base *base;
    struct event *timer;
    struct worker *worker;
    bool is_acting, is_stopping, is_swap_unwell;
    struct problem lack; /* found by the round that is under way */

    /* The thread's, while `is_acting`. It also reads the decision. */
    struct claims claims;
    struct {
        bool is_swap_unwell;
        const char *client_control;
        uint64_t offloaded_bytes;
        struct problem problem;
        struct problem offload_problem; /* of the last step, or "" */
    } act;
};

/* Returns 0 or a negative errno. Call driver_close() in either case. */
int driver_open(struct driver *driver, struct event_base *base, const char *cgroup, bool is_dry_run,
                const struct driver_config *config, struct problem *problem);

void driver_configure(struct driver *driver, const struct driver_config *config);

/* Brings the figures up to date. Without a shortage, rounds do not read the children. */
void driver_refresh(struct driver *driver);

/* Ends the loop, as soon as the thread is idle. */
void driver_stop(struct driver *driver);

/* Restores every setting. Returns 0 or a negative errno. */
int driver_close(struct driver *driver, struct problem *problem);
