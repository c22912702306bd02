/* Keeps a list of traders resolved, on a thread of its own so that nobody else waits for DNS. */
#pragma once

#include "common/net/net.h"

/*
 * Returns a nonblocking descriptor for resolver_read(), or -errno. One list always arrives, if
 * need be an empty one after the failure has been logged, and then another for each change. A
 * name that stops resolving keeps its last addresses. Closing the descriptor ends the thread.
 */
int resolver_start(const struct endpoint_list *traders);

/* Returns 0 with the next list, -EAGAIN, or -EPIPE once there will be no more. */
int resolver_read(int fd, struct trader_list *list);
