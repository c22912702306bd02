/*
 * Control connections: framed messages over TLS, as the `struct conn` of proto/core.h.
 *
 * Socket events only move bytes. The core hears of them in channels_deliver() and nowhere else,
 * which takes the connections in turn and stops after a few messages. So the caller decides how
 * control work is weighed against paging, and a peer that floods is held back by TCP.
 */
#pragma once

#include "common/net/key_ring.h"
#include "proto/core.h"

enum {
    CHANNEL_CONNECT_S = 2,   /* to connect and shake hands, with each key */
    CHANNEL_HANDSHAKE_S = 5, /* for a peer that has connected to us */
    CHANNEL_CLOSE_S = 5,     /* to deliver what is queued at close */
    CHANNEL_DEAD_S = 20,     /* without a sign of life from the peer's TCP */

    /* Unfinished incoming handshakes. One more evicts the oldest. */
    CHANNEL_HANDSHAKES_MAX = 256,
    CHANNEL_HANDSHAKES_PER_HOST = 128,

    /* Incoming connections are refused beyond this many in all, or near RLIMIT_NOFILE. */
    CHANNEL_CONNECTIONS_MAX = 16384,

    /* A peer that leaves more unread is closed with -ENOBUFS. A trader's longest list fits. */
    CHANNEL_OUTPUT_MAX_BYTES = 8 * 1024 * 1024,

    CHANNEL_STEPS_PER_TURN = 32,
};

struct event_base;
struct channels;

/* Copies `keys`, and raises RLIMIT_NOFILE. Returns NULL if TLS cannot be set up. */
struct channels *channels_new(struct event_base *base, const struct key_ring *keys);

const struct key_ring *channels_keys(const struct channels *channels);

/*
 * Each connection whose key is not among these ends with -EKEYREVOKED. Returns how many of them
 * were open and incoming.
 */
size_t channels_set_keys(struct channels *channels, const struct key_ring *keys);

/* Drops every connection at once. Takes NULL. */
void channels_free(struct channels *channels);

/* Takes over a socket that has just been accepted. */
void channels_accept(struct channels *channels, int fd, const struct addr *peer);

/* The `connect`, `send` and `close` of `struct io`. */
struct conn *channels_connect(struct channels *channels, const struct addr *to);
void channel_send(struct conn *conn, const struct message *message);
void channel_close(struct conn *conn);

/* Closes every connection. From then on, channels_deliver() needs no core. */
void channels_close_all(struct channels *channels);

/* Tells `core` what has happened, in at most CHANNEL_STEPS_PER_TURN calls. */
void channels_deliver(struct channels *channels, struct core *core, uint64_t now);

/* Whether channels_deliver() has work to do. */
bool channels_pending(const struct channels *channels);

/* Connections in any state, closing ones too. */
size_t channels_count(const struct channels *channels);
