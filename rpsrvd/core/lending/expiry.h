/*
 * Clients that seem dead, and when to conclude that they are.
 *
 * A client with the identity of an earlier one is either its restart or a clone of its machine.
 * The earlier one keeps its leases for as long as it has a connection or is heard. After that:
 *
 *   - on the same seat and address it is certainly dead, and is evicted at once;
 *   - at the same address it is evicted if the later one finds no room, or after a long silence;
 *   - elsewhere it takes both of those.
 */
#pragma once

#include "rpsrvd/core/lending/borrower.h"

/* Drops its leases without its consent, and frees it. The second does what the first had to leave.
 */
void expiry_evict(struct borrower *borrower, const char *why);
void expiry_drop_dismissed(struct lending *lending);
/* Evicts the dead, and lists the suspect as orphans. */
void expiry_run(struct lending *lending);
/* A client has called: tests the connections of its earlier runs. */
void expiry_nudge_predecessors(const struct borrower *borrower);
/* A client lacks room: evicts those of its earlier runs that are past hope, and reports the rest.
 */
void expiry_reclaim(struct borrower *borrower);
/* The lender itself did not run for this long, which is no silence of its clients. */
void expiry_excuse(struct lending *lending, uint64_t time_ns);
