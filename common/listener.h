/* A listening TCP socket that accepts one connection in each turn of the loop. */
#pragma once

#include "proto/addr.h"

struct event_base;
struct listener;

/* Takes over `fd`, which is nonblocking. */
typedef void listener_fn(void *user, int fd, const struct addr *peer);

/* A port of 0 in `addr` is replaced by the one that was bound. Returns 0 or -errno. */
int listener_new(struct event_base *base, struct addr *addr, listener_fn *accepted, void *user,
                 struct listener **listener);
void listener_free(struct listener *listener);
