/*
 * What rpclient answers on its admin socket:
 *
 *     status
 *     cache    is described in rpclient/cache_desk.h.
 *     trace    offers one, as rpclient/trace.h describes. The result names its "socket".
 *     qos      takes all of "slice_ns", "period_ns" and "spare" to change the terms, or none of
 *              them. The result has those fields, with the terms now in force.
 */
#pragma once

#include "common/admin.h"
#include "common/daemon.h"
#include "rpclient/cache_desk.h"
#include "rpclient/core/client.h"
#include "rpclient/frontend.h"
#include "rpclient/trace.h"

/* The `user` of client_commands[]. It must outlive the admin socket. */
struct client_desk {
    struct client *client;
    struct cache_desk *cache;
    struct tracer *tracer;
    const struct frontend_config *frontend;
    const struct daemon *daemon;
    const char *disk_path;       /* or NULL */
    struct admin_call *qos_call; /* waits for the lenders' answers; or NULL */
};

extern const struct admin_command client_commands[];

/* Call it after each run of the core. */
void client_desk_turn(struct client_desk *desk);
