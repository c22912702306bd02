/*
 * Tells systemd how the daemon is doing. A thread of its own does the sending, so the loop never
 * blocks or allocates for it. Without $NOTIFY_SOCKET, none of this does anything.
 *
 * The units set no timeout on anything that can take long, so there is none to extend.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct event_base;

enum notify_phase {
    NOTIFY_STARTING,
    NOTIFY_READY,
    NOTIFY_STOPPING,
};

/* Writes the line that `systemctl status` shows. It runs on the loop, and must not allocate. */
typedef void notify_describe_fn(const void *user, char *line, size_t size);

/* Call it once, before the thread becomes an I/O flusher. Returns 0, or logs and returns -errno. */
int notify_open(struct event_base *base, notify_describe_fn *describe, const void *user);

/*
 * Call it in every turn of the loop. A new phase goes out at once, and the line at most once a
 * second. A turn that comes too early causes one more turn later, so an idle loop stays idle.
 */
void notify_turn(enum notify_phase phase, uint64_t now);

/* Makes this the service's main process, in place of one that has died. It precedes any turn. */
void notify_claim_main(void);

/* Call it before freeing `base`, whether or not notify_open() was called. */
void notify_close(void);
