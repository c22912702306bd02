/* What must hold of the room that lenders grant, and that clients find or fail to find. */
#pragma once

#include "tests/sim/sim.h"

/* The lender's sums equal what its leases and its store hold. The simulator calls this. */
void room_check_sums(const struct node *lender);

/*
 * A scenario's `hooks.invariant`:
 *
 *   - No lender grants so much that it would have to revoke.
 *   - No elastic client fails a write while a lender in reach has had room for some seconds.
 *   - No write counts as roomless while the disk works, or any lender has had room for that long.
 */
void room_check(struct sim *sim);

/* Leaves the lender's host able to grant about `bytes` more, and with no need to revoke. */
void room_limit(struct node *lender, uint64_t bytes);

/* Over all lenders: what the client has been promised, and what its pages take. */
uint64_t room_leased_bytes(const struct node *client);
uint64_t room_stored_bytes(const struct node *client);

/* An elastic client leases at most 1.25 times its pages and its reserve for each copy. */
void room_check_bound(const struct node *client);
/* Runs for that long, in which no lease may be granted, no page sent, and no room may change. */
void room_check_still(struct sim *sim, uint64_t time_ns);
