/* Choosing whom to revoke. Both return NULL if there is nobody. */
#pragma once

#include "rpsrvd/core/lending/borrower.h"
#include "rpsrvd/core/lending/lease.h"

/* Round 1: of the clients that have been silent too long, the longest silent. */
struct borrower *victim_silent(const struct list *borrowers, uint64_t now);
/* Rounds 2 to 5, over the leases not yet under notice. `name` may limit them to one client's. */
struct lease *victim_choose(const struct list *borrowers, const char *name);
