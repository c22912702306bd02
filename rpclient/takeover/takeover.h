/*
 * Lets the client outlive its process: docs/takeover.md has the design. Each file calls only those
 * below it:
 *
 *   takeover.c     entry points, and the record of takeovers
 *   upgrade.c      handing over to a new program, or to new settings
 *   outcome.c      what that has changed
 *   standby.c      keeping a standby and a watchdog
 *   context.c      what those share
 *   predecessor.c  waiting to take over
 *   successor.c    a process that waits so
 *   child.c        starting and watching a process
 *   handover.c     what a successor is given
 *   shared.c       the shared memory
 *   ipc.c          messages between the processes
 */
#pragma once

#include "rpclient/disk/volume.h"
#include "rpclient/takeover/context.h"
#include "rpclient/takeover/predecessor.h"

struct takeover;

/*
 * Call it before protect_process(), so that its threads are no I/O flushers. `argv` is the
 * program's own. This and takeover_await() log why they fail, and return 0 or -errno.
 */
int takeover_new(struct event_base *base, char **argv, struct takeover **takeover);
/* The client has ended: no process may carry on. It must not be busy. Takes NULL. */
void takeover_free(struct takeover *takeover, bool ended_well);

/* For the client's first process, once all the parts exist. */
void takeover_begin(struct takeover *takeover, const struct takeover_parts *parts,
                    const struct volume *volume);
/* For any other: as predecessor_await(). The caller then resumes the parts, and says so. */
int takeover_await(struct takeover *takeover, const struct takeover_parts *parts,
                   struct predecessor *predecessor);
void takeover_resumed(struct takeover *takeover, const struct predecessor *predecessor);

/* Call it after each run of the core. Returns true if it gave that more work. */
bool takeover_turn(struct takeover *takeover, uint64_t now);

/* Returns false while the device must wait for its standby. From then on, that may take over. */
bool takeover_expose(struct takeover *takeover);
/* Stops the frontend, in whichever process ends up serving. */
void takeover_stop(struct takeover *takeover);

/* If so, stop the loop and call takeover_leave(), which returns only if the loop must run again. */
bool takeover_is_leaving(const struct takeover *takeover);
void takeover_leave(struct takeover *takeover);

/* Whether a thread is at work, in which case the program must live on. */
bool takeover_is_busy(const struct takeover *takeover);
/* Whether this process serves only until an earlier one returns. */
bool takeover_stands_in(const struct takeover *takeover);
bool takeover_is_upgrading(const struct takeover *takeover);

void takeover_upgrade(struct takeover *takeover, struct admin_call *call, bool is_reload);
/* Adds the standby to the client's status, and what its processes have counted between them. */
void takeover_report(const struct takeover *takeover, json_t *report);
