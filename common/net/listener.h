/* Accepts one connection in each turn of the loop, and pauses while resources are short. */
#pragma once

#include "proto/addr.h"

struct event_base;
struct listener;

/* Takes over `fd`, which is nonblocking. `peer` is empty on a unix socket. */
typedef void listener_fn(void *user, int fd, const struct addr *peer);

/* Listens on TCP. A port of 0 in `addr` is replaced by the one that was bound. Returns 0 or -errno.
 */
int listener_new(struct event_base *base, struct addr *addr, listener_fn *accepted, void *user,
                 struct listener **listener);

/* For a socket that listens already, and stays the caller's. Returns NULL when out of memory. */
struct listener *listener_watch(struct event_base *base, int fd, listener_fn *accepted, void *user);

/* While it is held, callers wait in the socket's queue. */
void listener_hold(struct listener *listener, bool held);

/* Takes NULL. */
void listener_free(struct listener *listener);
