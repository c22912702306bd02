/*
 * The kernel's /dev/nbdN, configured over netlink. The kernel may read the device before an
 * attach returns, and waits for its requests in a detach, so neither is for the serving thread.
 */
#pragma once

#include "common/os/problem.h"

enum {
    DEVICE_BACKEND_BYTES = 64,
};

struct device {
    const char *path;
    unsigned index;
    char backend[DEVICE_BACKEND_BYTES]; /* tells our attachment from any other */
    int sign_fd;                        /* from nbd_devices_sign(), or -1 */
};

/* Checks that `path` is a free NBD device that we may attach. `path` must outlive `device`. */
int device_find(struct device *device, const char *path, struct problem *problem);

/* Gives the kernel a reference of its own to the socket `fd`, which is past the handshake. */
int device_attach(const struct device *device, int fd, uint64_t size_bytes,
                  struct problem *problem);

/* Does nothing unless the device is still attached to us. */
int device_detach(const struct device *device, struct problem *problem);
