/*
 * The answering end of RPP, in a lender. Writes and discards take effect as they arrive, once
 * each. Replies wait in lanes until the owner serves them, which lets it share out its time:
 * a requester that gets no replies runs out of window.
 */
#pragma once

#include "base/list.h"
#include "proto/link.h"

enum {
    ASSEMBLIES = 256,
};

enum exchange_state {
    EXCHANGE_IDLE,
    EXCHANGE_WRITING,
    EXCHANGE_DONE, /* repeats are answered from `status` */
    EXCHANGE_READING,
};

/* The latest request in one slot. */
struct exchange {
    struct list link; /* in a lane, while it is owed a reply */
    struct assembly *assembly;
    uint64_t version, wanted, receipt;
    uint32_t serial, lease, page;
    uint8_t state, attempt, status;
    uint8_t type, flags; /* of the request */
};

/* A page that has arrived in part. */
struct assembly {
    struct list link;
    struct exchange *owner;
    uint64_t received, nacked;
    uint8_t units;
    uint8_t sealed[SEALED_MAX_BYTES];
};

/* Shared by all responders. When it runs out, the stalest page is dropped, to be sent again. */
struct assembly_pool {
    struct list free, used;
    unsigned touched; /* the rest have never been used, and take no memory */
    struct assembly assemblies[ASSEMBLIES];
};

struct responder;

/* Each takes the lease, page and version from `request`. Only `write` is required. */
struct responder_ops {
    /* If it keeps another page instead, it sets `*receipt` to that one's, or to 0 for a fence. */
    enum rpp_status (*write)(struct responder *responder, const struct record *request,
                             const uint8_t *sealed, uint64_t *receipt);
    enum rpp_status (*discard)(struct responder *responder, const struct record *request);
    /* `*sealed` need last only until the next call. */
    enum rpp_status (*read)(struct responder *responder, const struct record *request,
                            const uint8_t **sealed, uint8_t *units);
    /* A hint that this page will soon be needed; `imminent` if it is the next but one. */
    void (*anticipate)(struct responder *responder, uint32_t lease, uint32_t page, bool imminent);
};

enum reply_lane {
    REPLY_READ,
    REPLY_WRITE,
    REPLY_BULK,
    REPLY_LANES,
};

struct responder {
    struct link link;
    struct link successor; /* a new session that the requester has yet to use */
    const struct responder_ops *ops;
    struct assembly_pool *pool;
    struct list lanes[REPLY_LANES];
    /* A request has contradicted an earlier one: two copies of the requester share the session. */
    bool contradicted;
    uint64_t nacks_sent;
    struct exchange exchanges[RPP_SLOTS];
};

/* The pool must be zeroed first. */
void assembly_pool_init(struct assembly_pool *pool);

void responder_init(struct responder *responder, const struct responder_ops *ops,
                    struct assembly_pool *pool);

/* Offers a session. It replaces the old one when the requester first uses it. 0 or -ENOMEM. */
int responder_open(struct responder *responder, struct batch *batch, const struct conn *conn,
                   uint32_t session, uint32_t peer_session);
void responder_close(struct responder *responder);

/* Returns whether the datagram was authentic. */
bool responder_receive(struct responder *responder, const struct path *path, const uint8_t *bytes,
                       size_t size);

/* The least that requester_count() can be, by the requests that have come. */
uint32_t responder_count(const struct responder *responder);

/* The most urgent lane in which a reply waits, or REPLY_LANES. */
enum reply_lane responder_waiting(const struct responder *responder);

/* Puts up to `limit` replies into the batch, the most urgent first. Returns how many. */
unsigned responder_serve(struct responder *responder, unsigned limit);
