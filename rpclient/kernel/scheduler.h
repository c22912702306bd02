/*
 * Keeps the I/O scheduler of our devices at "none" (measure 6 of common/os/protect.h), whatever
 * udev, tuned or an operator sets. A change of scheduler waits for the serving thread, so a thread
 * of its own does the work. The calls here are the serving thread's, and none of them waits.
 */
#pragma once

#include "common/os/problem.h"
#include "rpclient/nbd/server.h"

struct scheduler_watch;

/*
 * In both, `index` is our device's, or NBD_DEVICES_ANY for those that peers attach to our socket.
 * The check is that the scheduler could be set. Each returns 0, or -errno with a problem.
 */
int scheduler_check(int index, struct problem *problem);
int scheduler_watch_new(int index, struct scheduler_watch **watch, struct problem *problem);

/* Takes NULL. */
void scheduler_watch_free(struct scheduler_watch *watch);

/* Notes who is connected to `server`. It makes a system call only if that has changed. */
void scheduler_watch_turn(struct scheduler_watch *watch, const struct nbd_server *server);
