/* Unix stream sockets that have a name in the file system, for their owner alone. */
#pragma once

#include "common/os/problem.h"

#include <sys/types.h>

enum {
    UNIX_PATH_BYTES = 108, /* with the terminator */
};

struct unix_listener {
    int fd; /* nonblocking */
    char path[UNIX_PATH_BYTES];
    dev_t device;
    ino_t inode;
};

/*
 * Listens at `path`, with mode 0600. Replaces a socket that nobody listens on. Returns 0,
 * -EADDRINUSE for a live socket, -ENOTSOCK for any other file, or another negative errno.
 */
int unix_listen(const char *path, struct unix_listener *listener, struct problem *problem);

/* Closes the socket and removes its file, unless another has taken its place. */
void unix_unlisten(struct unix_listener *listener);

/* Returns a nonblocking socket, or a negative errno: -EAGAIN if the listener's queue is full. */
int unix_connect(const char *path);
