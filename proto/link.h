/*
 * One end of an RPP session: packs records into authenticated datagrams, and checks those that
 * arrive. Datagrams are filled to the brim and gathered into batches of equal size, for UDP GSO.
 */
#pragma once

#include "proto/aead.h"
#include "proto/core.h"

/* The send buffer that all links of a core share. It holds one link's datagrams at a time. */
struct batch {
    struct io *io;
    struct link *link;  /* whose datagrams these are; NULL when it is empty */
    size_t segment;     /* the size of each */
    size_t start;       /* the offset of the one being filled */
    struct writer room; /* what is left of that one */
    uint8_t bytes[RPP_BATCH_BYTES];
};

struct link_stats {
    uint64_t datagrams_sent, datagrams_received;
    uint64_t rejected; /* forged, damaged or replayed */
};

struct link {
    struct batch *batch; /* NULL while it has no keys */
    struct aead send_key, receive_key;
    uint32_t session, peer_session;
    struct path path;
    uint16_t datagram_bytes; /* the most to send; it travels in the header, for the responder */
    bool follows_peer;       /* a responder takes `path` and `datagram_bytes` from what it hears */
    uint64_t sent_sequence, received_sequence;
    uint64_t seen[RPP_REPLAY_WINDOW / 64];
    struct link_stats stats;
};

/* Sends what has been gathered. A core calls it at the end of each run. */
void batch_flush(struct batch *batch);

/* Starts a session on a zeroed link, or replaces the one it has. Returns 0 or -ENOMEM. */
int link_open(struct link *link, struct batch *batch, const struct session_keys *keys,
              uint32_t session, uint32_t peer_session);
void link_close(struct link *link);

/* Queues a record that carries no part of a page. */
void link_put(struct link *link, const struct record *record);

/* Queues the `wanted` units of a sealed page, as fragments made from `header`. */
void link_put_page(struct link *link, const struct record *header, const uint8_t *sealed,
                   uint64_t wanted);

/* Sends a PING or a PONG alone, padded to its `probe_bytes`. */
void link_probe(struct link *link, const struct record *record);

/* The session that a datagram claims to belong to, or 0. */
uint32_t datagram_session(const uint8_t *bytes, size_t size);
/* The sequence number of one that has been accepted. */
uint64_t datagram_sequence(const uint8_t *bytes, size_t size);

/* Authenticates a datagram, and points `records` into it. If this fails, nothing has changed. */
bool link_accept(struct link *link, const struct path *path, const uint8_t *bytes, size_t size,
                 struct reader *records);
