/*
 * Carries a connection's bytes between its socket and its session by way of a ledger (ledger.h).
 * The session gets its requests only from the ledger's backlog, so replay has no path of its own.
 */
#pragma once

#include "rpclient/nbd/ledger.h"
#include "rpclient/nbd/session.h"

struct relay {
    struct ledger ledger;
    struct nbd_session *session;
    uint8_t entry_of[NBD_QUEUE_DEPTH]; /* each of the session's requests */
    struct spool_walk walk;            /* in the payload that the session is receiving */
    uint32_t skip_bytes;               /* of the first reply, which a predecessor has sent */
    bool input_ended;
    const char *failure; /* why the connection must be dropped at once, or NULL */
};

/* The ledger must have been started or recovered, and the session just opened. */
void relay_open(struct relay *relay, struct nbd_session *session);

bool relay_has_room(const struct relay *relay);

/* Receives once, if relay_has_room(). Returns whether more may be waiting in the socket. */
bool relay_receive(struct relay *relay, int fd);

/* Gives the session as much of the backlog as it takes. Returns whether it took any. */
bool relay_feed(struct relay *relay);

/*
 * Sends parts that nbd_session_gather() gave. Returns how many bytes to count as sent, or -1 with
 * errno set.
 */
ssize_t relay_send(struct relay *relay, int fd, struct iovec *parts, size_t count);
