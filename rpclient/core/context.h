/* What both halves of the client's core share: settings, state, the clock and the latest trouble.
 */
#pragma once

#include "proto/core.h"
#include "rpclient/core/state.h"

enum client_phase {
    CLIENT_STARTING, /* looking for room */
    CLIENT_READY,    /* the layer may be used */
    CLIENT_GAVE_UP,  /* it could not start, has logged why, and has released what it had */
    CLIENT_STOPPED,
};

/* A failed start names one cause, so no cause replaces one of a higher rank until it is ready. */
enum cause_rank {
    CAUSE_SYMPTOM,   /* a connection failed, for any of many reasons */
    CAUSE_DIAGNOSIS, /* it says what is wrong */
};

struct cause {
    enum cause_rank rank;
    char text[2 * TEXT_BYTES];
};

struct context {
    struct client_config config;
    struct io *io;
    struct state state;
    uint64_t now, started_ns; /* by the client's own clock */
    uint64_t paused_ns;       /* how far that is behind the driver's */
    uint64_t due_ns;          /* when the driver should next have run the client */
    uint64_t dirty_bytes;     /* that the cache has yet to write out */
    enum client_phase phase;
    bool changed;       /* the planner has yet to see some event */
    struct cause cause; /* the latest thing to go wrong */
};

#define ROLLBACK_TEXT "this machine was rolled back to a snapshot, or cloned while it ran"

/*
 * The client's own clock, at the driver's time `now`. While the process or its machine is paused,
 * replies go unread and nothing is sent again. The clock leaves that time out, so that no timer
 * holds it against a lender, the disk or a write.
 */
uint64_t context_clock(const struct context *context, uint64_t now);
/* Sets the clock, at the start of each entry point. */
void context_enter(struct context *context, uint64_t now);
/* Takes a run's deadline by the client's clock, and returns it by the driver's. */
uint64_t context_leave(struct context *context, uint64_t deadline);

/* Records what went wrong, for the next change of health or a failure to start. */
void context_blame(struct context *context, enum cause_rank rank, const char *format, ...)
    PRINTF_LIKE(3, 4);

static inline void context_changed(struct context *context)
{
    context->changed = true;
}
