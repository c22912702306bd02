/* The client's QoS terms, which every lender that holds its pages must accept. */
#pragma once

#include "rpclient/core/placement/peer.h"

struct terms_change {
    int outcome; /* as client_qos_outcome() returns it */
    struct qos previous;
    uint64_t deadline_ns;
    char why[2 * TEXT_BYTES];
};

void terms_offer(struct peer *peer);
void terms_answered(struct peer *peer, const struct message *answer);

/* Offers new terms to every lender. Returns 0, or -EBUSY during another change. */
int terms_change(struct placement *placement, const struct qos *qos, uint64_t now);
uint64_t terms_run(struct placement *placement);
