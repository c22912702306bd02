/*
 * What a client does when its machine has been rolled back to a snapshot, or cloned while it ran.
 * Another run has then used its sessions, versions and key, and has changed its pages.
 *
 * No write is acknowledged unless the lender's receipt shows that it holds those very bytes, so the
 * time until the client finds out does no harm. The client acts when a WELCOME comes. It becomes a
 * new branch with a new key, claims its leases from each lender, and verifies every copy.
 */
#pragma once

#include "rpclient/core/placement/peer.h"

/* Which run of which client this is. */
struct run {
    uint64_t incarnation, branch;
    uint64_t branched_ns;
    uint64_t rollbacks;
    bool key_is_doubtful; /* a lender was lost, as all may be after a rollback that none reports */
    bool suspect;         /* a write was overtaken, and every session has been ended */
};

/* When either of these returns true, the caller must end every session. */
bool rollback_suspect(struct placement *placement);
bool rollback_check(struct peer *peer, const struct message *welcome);
