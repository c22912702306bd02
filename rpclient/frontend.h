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
#include "common/net/unix_socket.h"
#include "rpclient/kernel/device.h"
#include "rpclient/nbd/server.h"

struct event_base;
struct frontend;

struct frontend_config {
    const char *device_path, *socket_path; /* exactly one */
    bool swap;                             /* the kernel may swap to it */
    uint64_t size_bytes;
    void *ledger; /* for a device: nbd_ledger_bytes() of shared memory */
};

/* What another process needs to carry on. The descriptors stay their owner's. */
struct frontend_ends {
    struct device device;
    int kernel_socket;             /* our end of the device's connection, or -1 */
    struct unix_listener listener; /* of a socket, while it is served */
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
 * must be the one that serves. Nothing is exposed yet. A successor gives `inherited`, and
 * any other NULL. Returns 0 or -errno.
 */
int frontend_new(struct event_base *base, const struct frontend_config *config, struct layer *layer,
                 const struct frontend_ends *inherited, struct frontend **frontend);

/* The layer must complete none of its I/O afterwards. Takes NULL. */
void frontend_free(struct frontend *frontend);

/* Exposes an idle frontend. The layer must be ready. */
void frontend_start(struct frontend *frontend);

/* Leads to DONE or FAILED, but never while the device is in use as swap. May be repeated. */
void frontend_stop(struct frontend *frontend);

/* As nbd_server_turn(). */
bool frontend_turn(struct frontend *frontend);

struct nbd_load frontend_load(const struct frontend *frontend);

enum frontend_state frontend_state(const struct frontend *frontend);

struct frontend_ends frontend_ends(const struct frontend *frontend);

/* Brings a socket's connections to rest for a handover, or lets them go on. */
void frontend_pause(struct frontend *frontend, bool paused);
bool frontend_can_leave(const struct frontend *frontend);
/* Lists the connections that a successor needs beside the ends. */
unsigned frontend_sockets(const struct frontend *frontend, int fds[NBD_CONNECTIONS_MAX]);

/*
 * In place of frontend_start(), for a successor. It closes `fds`. Returns 0, or -errno with `why`.
 * `faulted` is as for nbd_server_resume().
 */
int frontend_resume(struct frontend *frontend, const int *fds, unsigned count, bool faulted,
                    const char **why);
/* For a successor that cannot carry on: every request fails from now on. It blocks. */
void frontend_abandon(struct frontend *frontend);
