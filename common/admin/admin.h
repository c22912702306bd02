/*
 * The daemon's end of the admin socket, a unix stream socket for its owner and root alone. The
 * caller's end is in common/admin/caller.h.
 *
 * A connection carries one request, a line of JSON such as {"command": "status"}. The daemon
 * answers with any number of {"progress": ...} lines, then {"result": ...} or {"error": "why"},
 * and hangs up. A caller that sends more, or shuts down its side, before that counts as gone.
 * Once the socket is open, nothing here blocks.
 */
#pragma once

#include "common/net/unix_socket.h"

#include <jansson.h>

enum {
    ADMIN_REQUEST_MAX_BYTES = 4096,
    ADMIN_REPLY_MAX_BYTES = 16 << 20,
    ADMIN_CALLS_MAX = 16,   /* beyond it, the longest idle caller is dropped, or else the new one */
    ADMIN_IDLE_SECONDS = 5, /* to send the whole request, and to take any more of a reply */
};

struct event_base;
struct admin;
struct admin_call;

struct admin_command {
    const char *name; /* NULL ends a table */
    /* Must end `call` with admin_reply() or admin_fail(), now or later. `request` is borrowed. */
    void (*run)(struct admin_call *call, const json_t *request, void *user);
};

struct admin_config {
    const char *program;                  /* "rpsrvd", "rpclient" or "rptrader" */
    const char *path;                     /* NULL for a free name in the place where rpctl looks */
    const struct admin_command *commands; /* must outlive the socket */
    void *user;
};

/* Replaces a socket that a dead daemon left, but neither a live one nor any other file. */
int admin_open(struct event_base *base, const struct admin_config *config, struct admin **opened,
               struct problem *problem);

/* Drops every caller and removes the socket. Harmless on NULL. Not for use inside a command. */
void admin_close(struct admin *admin);

const char *admin_path(const struct admin *admin);

/* These two end the call. admin_reply() takes the reference; NULL stands for "out of memory". */
void admin_reply(struct admin_call *call, json_t *result);
void admin_fail(struct admin_call *call, const char *format, ...) PRINTF_LIKE(2, 3);

/* Takes the reference. It is skipped while the caller has yet to take the one before. */
void admin_progress(struct admin_call *call, json_t *progress);

/*
 * A command that replies later must ask for this. `left` runs, from the event loop or from
 * admin_close(), if the caller goes first. The call is then over, and must not be used.
 */
void admin_on_leave(struct admin_call *call, void (*left)(void *context), void *context);

/*
 * Passing the socket and a running call on to another process, which adopts them. While the socket
 * is held, new callers wait. The two that adopt return -ENOMEM or NULL when out of memory.
 */
const struct unix_listener *admin_socket(const struct admin *admin);
int admin_call_socket(const struct admin_call *call);
void admin_hold(struct admin *admin, bool held);
unsigned admin_call_count(const struct admin *admin);
int admin_adopt(struct event_base *base, const struct admin_config *config,
                const struct unix_listener *socket, struct admin **opened);
struct admin_call *admin_adopt_call(struct admin *admin, int fd);
