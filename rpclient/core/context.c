#include "rpclient/core/context.h"

#include <stdarg.h>
#include <stdio.h>

/* A driver that is later than this was not merely busy. */
#define PAUSE_MIN (20 * MILLISECOND)

enum {
    LOOKS_PER_SILENCE = 4, /* a pause that begins in a sleep is measured only from its end */
};

uint64_t context_clock(const struct context *context, uint64_t now)
{
    uint64_t clock = now - context->paused_ns;

    return excess(clock, context->due_ns) > PAUSE_MIN ? context->due_ns + PAUSE_MIN : clock;
}

void context_enter(struct context *context, uint64_t now)
{
    context->now = context_clock(context, now);
    context->paused_ns = now - context->now;
    context->due_ns = context->now; /* a run follows */
}

uint64_t context_leave(struct context *context, uint64_t deadline)
{
    uint64_t look_ns = context->now + context->config.dead_after_ns / LOOKS_PER_SILENCE;

    context->due_ns = deadline == NEVER ? NEVER : min_u64(max_u64(deadline, context->now), look_ns);
    return deadline == NEVER ? NEVER : context->due_ns + context->paused_ns;
}

void context_blame(struct context *context, enum cause_rank rank, const char *format, ...)
{
    struct cause *cause = &context->cause;
    va_list args;

    if (context->phase == CLIENT_STARTING && rank < cause->rank)
        return;
    cause->rank = rank;
    va_start(args, format);
    vsnprintf(cause->text, sizeof(cause->text), format, args);
    va_end(args);
}
