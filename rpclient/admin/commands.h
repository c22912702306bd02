/*
 * What rpclient answers on its admin socket:
 *
 *     status
 *     cache    is described in rpclient/admin/cache_control.h.
 *     trace    offers one, as rpclient/admin/trace.h describes. The result names its "socket".
 *     upgrade  is described in rpclient/takeover/upgrade.h.
 *     qos      takes all of "slice_ns", "period_ns" and "spare" to change the terms, or none of
 *              them. The result has those fields, with the terms now in force.
 */
#pragma once

#include "common/admin/admin.h"
#include "common/daemon.h"
#include "rpclient/admin/cache_control.h"
#include "rpclient/admin/trace.h"
#include "rpclient/core/client.h"
#include "rpclient/frontend.h"
#include "rpclient/takeover/takeover.h"

/* The `user` of client_commands[]. It must outlive the admin socket. */
struct client_admin {
    struct client *client;
    struct cache_control *cache;
    struct tracer *tracer;
    struct takeover *takeover; /* or NULL */
    const struct frontend_config *frontend;
    const struct daemon *daemon;
    const char *disk_path;       /* or NULL */
    struct admin_call *qos_call; /* waits for the lenders' answers; or NULL */
};

extern const struct admin_command client_commands[];

/* Call it after each run of the core. */
void client_admin_turn(struct client_admin *admin);
