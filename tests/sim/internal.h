/* What the simulator's own files share. Tests need only sim.h. */
#pragma once

#include "proto/aead.h"
#include "tests/sim/sim.h"

/* Allocated with sim_alloc(), as the start of a larger struct. `fire` must free or requeue it. */
struct event {
    void (*fire)(struct sim *sim, struct event *event);
    uint64_t due;
    uint64_t order; /* breaks ties, first come first served */
};

/* The datagrams sent under one connection's key. */
struct key_use {
    const uint8_t *key; /* NULL unless the connection has opened */
    struct aead aead;   /* keyed when first needed */
    uint64_t next_sequence;
    uint64_t opened_ns;
};

/* sim.c */
void *sim_alloc(size_t size); /* zeroed, and never NULL */
void sim_schedule(struct sim *sim, struct event *event, uint64_t due);
void sim_trace(struct sim *sim, const void *bytes, size_t size);
void sim_log(struct node *node, enum log_level level, const char *line);

/* node.c */
struct node *node_at(const struct sim *sim, const struct addr *addr); /* or NULL */
void node_run(struct node *node);

/* datagram.c */
void datagram_transmit(struct node *from, const struct path *path, const uint8_t *bytes,
                       size_t size, size_t segment);
void datagram_release_backlog(struct node *node);

/* audit.c: checks and counts a datagram, and fills in its records, valid until the next call. */
void audit_packet(struct packet *packet);
void audit_forget_versions(struct node *client);

/* takeover.c: gives a starting client its memory, takes that back, and replaces killed clients. */
void takeover_provide(struct node *client);
void takeover_release(struct node *client);
void takeover_poll(struct sim *sim);

/* stream.c */
void stream_start(struct sim *sim);
void stream_poll_all(struct sim *sim);
void stream_free_all(struct sim *sim);
struct conn *stream_connect(struct node *node, const struct addr *to);
/* An open connection with no far end, which is found out after `mute_ns`. */
struct conn *stream_orphan(struct node *node, const struct addr *to, uint64_t mute_ns);
void stream_send(struct conn *conn, const struct message *message);
void stream_close(struct conn *conn);
void stream_close_all(struct node *node, bool deliver_queued);
/* Of all connections that its sender has had, the key that fits the packet, or NULL. */
typedef bool key_test(struct key_use *use, const struct packet *packet);
struct key_use *stream_find_key(const struct packet *packet, key_test *fits);

/* workload.c */
void workload_free_all(struct sim *sim);

/* snapshot.c */
void snapshot_free_all(struct sim *sim);
