/* The kernel's NBD devices, as /sys and /proc/swaps show them. Nothing here opens a device. */
#pragma once

#include "base/base.h"

#include <dirent.h>
#include <limits.h>
#include <sys/types.h>

#define NBD_DEVICES_FOLDER "/sys/block"
/* How the backend identifier of a device that rpclient attached begins. */
#define NBD_DEVICES_BACKEND "rpswap-"

enum {
    NBD_DEVICES_ANY = -1,
};

struct swap_area {
    char path[PATH_MAX];
    uint64_t used_bytes;
};

/* N for the next nbdN in `folder`, an open NBD_DEVICES_FOLDER or NULL; -ENODEV after the last. */
int nbd_devices_next(DIR *folder);

/* N, if block device `number` is /dev/nbdN or a partition of it; or else -ENODEV. */
int nbd_devices_index_of(uint64_t number);

/* The thread that attached the device, which may have ended since; or 0 if it is not attached. */
pid_t nbd_devices_attacher(unsigned index);

/* Whether an rpclient, running or killed, attached the device itself. */
bool nbd_devices_is_rpclients(unsigned index);

bool nbd_devices_has_backend(unsigned index, const char *backend);

/*
 * A sign of life: a socket that is named after the backend, and held by each process that serves
 * the device or could. Returns it, or -errno. Only a backend with a dot in its name has one.
 */
int nbd_devices_sign(const char *backend);
/* Whether the backend is an rpclient's, and its sign is known to be gone. */
bool nbd_devices_is_deserted(const char *backend);

/*
 * Looks for swap on the device, a partition of it, or a file in either. `index` may be
 * NBD_DEVICES_ANY. Returns 1, 0 or -errno.
 */
int nbd_devices_find_swap(int index, struct swap_area *area);
