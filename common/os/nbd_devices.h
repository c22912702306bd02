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
};

/* N for the next nbdN in `folder`, an open NBD_DEVICES_FOLDER or NULL; -ENODEV after the last. */
int nbd_devices_next(DIR *folder);

/* N, if block device `number` is /dev/nbdN or a partition of it; or else -ENODEV. */
int nbd_devices_index_of(uint64_t number);

/* The thread that attached the device, which may have ended since; or 0 if it is not attached. */
pid_t nbd_devices_attacher(unsigned index);

/* Whether an rpclient, running or killed, attached the device itself. */
bool nbd_devices_is_rpclients(unsigned index);

/*
 * Looks for swap on the device, a partition of it, or a file in either. `index` may be
 * NBD_DEVICES_ANY. Returns 1, 0 or -errno.
 */
int nbd_devices_find_swap(int index, struct swap_area *area);
