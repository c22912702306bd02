#include "rpclient/takeover/context.h"

#include <errno.h>
#include <event2/event.h>

static void on_alarm(evutil_socket_t fd, short what, void *user)
{
    struct takeover_context *context = user;

    (void)fd, (void)what;
    context->alarm_ns = NEVER;
}

bool takeover_is_due(struct takeover_context *context, uint64_t due_ns)
{
    uint64_t wait_ns = excess(due_ns, context->now);

    if (wait_ns > 0 && due_ns < context->alarm_ns) {
        context->alarm_ns = due_ns;
        event_add(context->alarm, &(struct timeval){(time_t)(wait_ns / SECOND),
                                                    (suseconds_t)(wait_ns % SECOND / MICROSECOND)});
    }
    return wait_ns == 0;
}

int takeover_context_init(struct takeover_context *context, struct event_base *base)
{
    context->alarm_ns = NEVER;
    context->alarm = evtimer_new(base, on_alarm, context);
    return context->alarm ? 0 : -ENOMEM;
}

void takeover_context_destroy(struct takeover_context *context)
{
    if (context->alarm)
        event_free(context->alarm);
}
