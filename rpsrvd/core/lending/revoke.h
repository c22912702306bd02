/*
 * Taking memory back. A lease is under notice while something wants it back: the host's own
 * programs, an operator's order, or the end of lending. The client moves the pages and releases
 * the lease, or says that it is stuck. The lender drops a lease by itself only when its client has
 * long been silent, or when an operator forces it.
 *
 *     NONE -> GIVEN     something wants it back          REVOKE
 *     GIVEN -> STUCK    the client has nowhere to go     STUCK
 *     STUCK -> GIVEN     it has found somewhere          STUCK, with no text
 *     any -> NONE       nothing wants it back any more   REPRIEVE
 */
#pragma once

#include "rpsrvd/core/lending/lease.h"

/* Tells the client whether the lease is under notice. */
void revoke_announce(struct lease *lease);
/* Gives or withdraws notice, if what wants the lease back has changed. */
void revoke_update(struct lease *lease);
/* Whether a lease under notice will not leave by itself. */
bool revoke_is_blocked(const struct lease *lease);
void revoke_stuck(struct lease *lease, const char *why);
/* The client is releasing it with no other copy in its place. */
void revoke_unreplaced(struct lease *lease);
/* Ends a lease without its client's consent. */
void revoke_drop(struct lease *lease);
