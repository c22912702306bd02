/* Placement's part of the saved state: the run, and the lenders that may hold leases. */
#pragma once

#include "rpclient/core/placement/peer.h"

/* Both do nothing unless something has changed. */
void saved_update_run(struct placement *placement);
void saved_update_peer(struct peer *peer);

/*
 * Of a successor, once paging has its stretches: makes the run, the peers and the leases again.
 * Returns 0, -ENOMEM, or -EBADMSG with `*why`.
 */
int saved_load(struct placement *placement, const char **why);
