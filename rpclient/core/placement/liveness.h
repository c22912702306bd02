/*
 * What placement does when a session's liveness changes: it stops waiting for leases from a lender
 * that has failed, and says why. A new connection that brings no datagrams is reported as a
 * firewall, once.
 */
#pragma once

#include "rpclient/core/placement/peer.h"

#define SILENCE_TEXT  "it has gone silent"
#define FIREWALL_TEXT "a firewall passes TCP but drops UDP; let both through, in both directions"

/* Returns when to call it again, unless something changes. */
uint64_t liveness_run(struct peer *peer);

bool liveness_suggests_firewall(const struct peer *peer);
