/*
 * The kernel's NBD driver, over generic netlink. The kernel may read a device before a connect
 * returns, and waits for its requests in a disconnect. Each call returns 0 or -errno.
 */
#pragma once

#include "base/base.h"

struct nbd_netlink_device {
    unsigned index;
    int fd; /* a socket that is past the handshake; the kernel takes a reference of its own */
    uint64_t size_bytes, flags;
    const char *backend;
};

/* -ENOENT if the driver is not loaded, or this is not the host's network namespace. */
int nbd_netlink_probe(void);
int nbd_netlink_connect(const struct nbd_netlink_device *device);

/* Fails the requests that are in flight. Does nothing unless `backend` has the device. */
int nbd_netlink_disconnect(unsigned index, const char *backend);
