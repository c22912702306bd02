/* The lender's end of a connection to a client, a trader or another lender. */
#pragma once

#include "proto/responder.h"

struct remote;
struct serving;

/* Only `closed` is required. */
struct remote_ops {
    void (*opened)(struct remote *remote);
    void (*message)(struct remote *remote, const struct message *message);
    void (*closed)(struct remote *remote, int error);
    bool (*datagram)(struct remote *remote, const struct path *path, const uint8_t *bytes,
                     size_t size);
};

/* Whoever is at the other end of a connection and, perhaps, an RPP session. */
struct remote {
    const struct remote_ops *ops;
    struct serving *serving;
    struct conn *conn;
    uint32_t session;
    uint32_t fingerprint; /* of the key with which a caller opened that session */
};

void remote_attach(struct remote *remote, struct conn *conn);
void remote_send(struct remote *remote, const struct message *message);
void remote_hang_up(struct remote *remote);
/* Gives the remote a fresh session id. Returns false if there are too many. */
bool remote_begin_session(struct remote *remote);
void remote_end_session(struct remote *remote);
/* Attaches a caller and opens its session. If that fails, refuses it and returns false. */
bool remote_accept(struct remote *remote, struct responder *responder, struct conn *conn,
                   const struct message *hello);
void remote_refuse(struct serving *serving, struct conn *conn, const char *why);
/* Tells a remote that has begun a session who the lender is, and whatever else `welcome` holds. */
void remote_welcome(struct remote *remote, struct message welcome);
/* Tells a caller that wants another lender, or an earlier incarnation, only who this is. */
void remote_turn_away(struct serving *serving, struct conn *conn, uint64_t advert_bytes);
