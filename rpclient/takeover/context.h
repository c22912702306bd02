/* What the serving process's files in this folder share. */
#pragma once

#include "rpclient/takeover/successor.h"

/* The rest of the program, which outlasts all of this. */
struct takeover_parts {
    struct event_base *base;
    struct options *options;
    struct daemon *daemon;
    struct shared *shared;
    struct client *client;
    struct cache_control *cache;
    struct frontend *frontend;
};

struct takeover_context {
    struct takeover_parts parts;
    struct handover handover; /* what every successor is given, but for its role */
    struct options_copy copy;
    struct event *alarm;
    uint64_t alarm_ns;
    uint64_t now;
};

/* Whether it is time. If not, a turn of the loop comes by then. */
bool takeover_is_due(struct takeover_context *context, uint64_t due_ns);

/* Returns 0 or -ENOMEM. takeover_context_destroy() is safe after either. */
int takeover_context_init(struct takeover_context *context, struct event_base *base);
void takeover_context_destroy(struct takeover_context *context);
