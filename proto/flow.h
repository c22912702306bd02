/* The requester's measures of its path: the round-trip time, and a congestion window. */
#pragma once

#include "proto/wire.h"

enum {
    WINDOW_MIN = 4,
    WINDOW_INITIAL = 16,
    WINDOW_MAX = RPP_SLOTS / 2,
    /*
     * Pages to send before looking up again. Sent whole, a long burst would move from host to host
     * in lockstep, with all but one idle. Smaller slices lose more in wake-ups than they overlap.
     */
    FLOW_SLICE = 32,
};

/* As in RFC 6298. Zero until the first sample. */
struct rtt {
    uint64_t smoothed_ns, variation_ns;
};

void rtt_sample(struct rtt *rtt, uint64_t sample_ns);

/* How long to wait for a reply, after `backoff` timeouts in a row. */
uint64_t rtt_timeout(const struct rtt *rtt, unsigned backoff);

/* Bounds the requests in flight in one direction: slow start, then additive increase. */
struct window {
    unsigned size, threshold, in_flight;
    unsigned credit;    /* replies towards the next increase */
    uint64_t shrunk_ns; /* losses of what was sent before this belong to the same event */
};

void window_init(struct window *window);
void window_delivered(struct window *window);
void window_lost(struct window *window, uint64_t sent_ns, uint64_t now);

/* Nothing gets through: start again from the least. */
void window_collapse(struct window *window);
