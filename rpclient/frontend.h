/*
 * The client's face to its host: the NBD server behind a device or a socket, from the first
 * checks to the moment when nothing depends on it any more. It logs its own failures.
 *
 *     IDLE -> ATTACHING -> SERVING -> RELEASING -> DONE
 *
 * A socket skips ATTACHING, and without swap also RELEASING. Any state can end in FAILED.
 */
#pragma once

#include "base/layer.h"

struct event_base;
struct frontend;

struct frontend_config {
    const char *device_path, *socket_path; /* exactly one */
    bool swap;                             /* the kernel may swap to it */
    uint64_t size_bytes;
};

enum frontend_state {
    FRONTEND_IDLE,
    FRONTEND_ATTACHING,
    FRONTEND_SERVING,
    FRONTEND_RELEASING, /* still serving, while swap is turned off */
    FRONTEND_DONE,
    FRONTEND_FAILED,
};

/*
 * Checks that the device or socket can be had and, for swap, protects the calling thread, which
 * must be the one that serves. Nothing is exposed yet. Returns 0 or -errno.
 */
int frontend_new(struct event_base *base, const struct frontend_config *config, struct layer *layer,
                 struct frontend **frontend);

/* The layer must complete none of its I/O afterwards. Takes NULL. */
void frontend_free(struct frontend *frontend);

/* Exposes an idle frontend. The layer must be ready. */
void frontend_start(struct frontend *frontend);

/* Leads to DONE or FAILED, but never while the device is in use as swap. May be repeated. */
void frontend_stop(struct frontend *frontend);

/* As nbd_server_turn(). */
bool frontend_turn(struct frontend *frontend);

enum frontend_state frontend_state(const struct frontend *frontend);
