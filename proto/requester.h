/*
 * The asking end of RPP: a client, or a lender that forwards pages. It sends requests as its
 * windows allow and repeats what is lost, for as long as it takes; giving up is the owner's choice.
 *
 * A loss is noticed in one of three ways:
 *   - a gap in a page's fragments, which its receiver answers with a NACK;
 *   - a reply to a later request of the same lane, since a responder keeps each lane in order;
 *   - a timeout, which asks again about each lane's oldest request only, and backs off.
 */
#pragma once

#include "base/list.h"
#include "proto/flow.h"
#include "proto/mtu.h"
#include "proto/progress.h"

struct transmission {
    uint64_t at_ns, ordinal;
};

/* The owner fills in the first part, and keeps it and `sealed` alive until done or cancelled. */
struct request {
    uint8_t type; /* RECORD_READ, RECORD_WRITE or RECORD_DISCARD */
    uint8_t flags;
    uint8_t units; /* given for a write; the result of a read */
    uint32_t lease, page;
    uint64_t version;
    uint8_t *sealed;
    /* May submit and cancel, but not open or close the requester. */
    void (*done)(struct request *request, enum rpp_status status, uint64_t now);

    struct requester *requester; /* NULL unless submitted */
    struct list link;
    bool in_flight;
    uint8_t slot, attempt;
    uint64_t received, nacked; /* a read's units */
    struct transmission first, last;
};

struct lane {
    struct list queued, in_flight; /* the latter by last transmission */
    uint64_t answered_ordinal;     /* the latest transmission that has been answered */
    uint64_t timer_from_ns;        /* the last reply or timeout */
    unsigned backoff;              /* timeouts since the last reply */
};

struct requester_stats {
    uint64_t retransmissions, timeouts, nacks_sent, nacks_received;
};

struct requester {
    uint64_t due_ns; /* nothing is to be done before then */
    struct link link;
    struct lane lanes[LANES];
    struct window reads, writes; /* each direction has its own congestion */
    struct rtt rtt;
    struct mtu_search mtu;
    struct progress progress;
    bool gets_receipts; /* the owner sets this if the responder has promised them */
    uint64_t ordinal;
    uint64_t reading_until_ns; /* reads are going on, so writes hold back */
    uint64_t keepalive_ns, pinged_ns, probed_ns, heard_ns;
    uint64_t unanswered_since_ns; /* the first thing sent since it last heard; else NEVER */
    uint64_t ping_unanswered_ns;  /* likewise, of its pings */
    uint16_t probe_bytes;         /* of its latest large ping */
    struct request *slots[RPP_SLOTS];
    uint32_t serials[RPP_SLOTS];
    uint8_t free_slots[RPP_SLOTS];
    unsigned free_count;
    struct requester_stats stats;
};

/* It pings a responder that it has not heard for `keepalive_ns`. Requests queue until it opens. */
void requester_init(struct requester *requester, uint64_t keepalive_ns);

/* Starts a session, or replaces it and sends again what was in flight. Returns 0 or -ENOMEM. */
int requester_open(struct requester *requester, struct batch *batch, const struct conn *conn,
                   uint32_t session, uint32_t peer_session);
void requester_close(struct requester *requester);

/* How many requests it has sent in this session, modulo 2^32. */
uint32_t requester_count(const struct requester *requester);

void requester_submit(struct requester *requester, struct request *request);

/* `done` is not called. A write or discard may still take effect. Harmless if not submitted. */
void request_cancel(struct request *request);

/* Returns whether the datagram was authentic. */
bool requester_receive(struct requester *requester, const uint8_t *bytes, size_t size,
                       uint64_t now);

/* Puts what is due into the batch, and returns the next deadline. */
uint64_t requester_run(struct requester *requester, uint64_t now);
