/* Asking lenders for leases, giving them up, and lenders' messages about them. */
#pragma once

#include "rpclient/core/placement/plan.h"

/* The room that a lease of the stretch would take on that lender. */
uint64_t leasing_cost_bytes(const struct peer *peer, const struct plan *plan);
/* The stretch must have a vacant place. */
void leasing_ask(struct placement *placement, struct plan *plan, struct peer *peer, bool mirror);
void leasing_promote(struct plan *plan, unsigned index);
/* Forgets a holder, which may be the disk, and tells its lender. */
void leasing_release(struct placement *placement, struct plan *plan, unsigned index);
/* The same, telling the lender that no other copy has taken its place. */
void leasing_give_up(struct placement *placement, struct plan *plan, unsigned index);
/* If it is under notice, tells its lender why it cannot leave; or with NULL, that it can. */
void leasing_stuck(struct placement *placement, struct plan *plan, unsigned index, const char *why);
/* Forgets the leases whose holders paging has lost. */
void leasing_reconcile(struct plan *plan);

/* Forgets the peer's leases that are in `state`, without telling it. */
void leasing_drop_all(struct peer *peer, enum lease_state state);
/* Sends KEEPs for some of its leases, from stretch `first` on. Returns the next, or NO_STRETCH. */
uint32_t leasing_announce(struct peer *peer, uint32_t first);
/* Takes a lender's message about a lease. */
void leasing_message(struct peer *peer, const struct message *message);
