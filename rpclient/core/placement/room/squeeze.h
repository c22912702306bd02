/*
 * What placement does when a lender cannot grow the room of its elastic leases.
 *
 *   cramped  Half of the reserve there is gone. Stretches move away, the smallest first, if another
 *            lender has room. Nothing else changes.
 *   full     It refuses writes, which wait. Stretches that can go nowhere else go to the disk, or
 *            with no disk, give up their copy there if they have another.
 *
 * This file only marks leases. The planner then treats them as it does those under notice.
 */
#pragma once

#include "rpclient/core/placement/peer.h"

/* The lender has sent a ROOM. */
void squeeze_reported(struct peer *peer, const struct message *report);

/* Before the planner's steps. */
void squeeze_mark(struct placement *placement);
/* After them: tells paging which writes have no hope. Returns whether any may be waiting. */
bool squeeze_settle(struct placement *placement);
