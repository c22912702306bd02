#include "rpsrvd/core/lending/victim.h"

struct borrower *victim_silent(const struct list *borrowers, uint64_t now)
{
    struct borrower *victim = NULL;

    list_for_each (at, borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        if (!list_empty(&borrower->leases) && borrower_is_long_silent(borrower, now) &&
            (!victim || borrower->session.heard_ns < victim->session.heard_ns))
            victim = borrower;
    }
    return victim;
}

/*
 * Rounds 2 to 4 each keep those who qualify, unless that would leave nobody. So they order leases
 * as the bits of this number do. A client that is not answering can move nothing, and comes last.
 */
static unsigned rank(const struct lease *lease)
{
    return (unsigned)!lease->owner->suspect << 3 | (unsigned)lease->owner->has_disk << 2 |
           (unsigned)lease->mirror << 1 | (lease->owner->session.share.qos.slice_ns == 0);
}

/* Its best lease that is not under notice, and how much it has of those. */
static struct lease *best_of(const struct borrower *borrower, uint64_t *held_bytes)
{
    struct lease *best = NULL;

    *held_bytes = 0;
    list_for_each (at, &borrower->leases) {
        struct lease *lease = container_of(at, struct lease, link);

        if (lease->notice != NOTICE_NONE)
            continue;
        *held_bytes += lease_bytes(lease);
        if (!best || rank(lease) > rank(best) ||
            (rank(lease) == rank(best) &&
             lease->region.keyspace.bytes > best->region.keyspace.bytes))
            best = lease;
    }
    return best;
}

struct lease *victim_choose(const struct list *borrowers, const char *name)
{
    struct lease *victim = NULL;
    uint64_t victim_held_bytes = 0;

    list_for_each (at, borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);
        uint64_t held_bytes;
        struct lease *lease = best_of(borrower, &held_bytes);

        if (!lease || (name && strcmp(borrower->name, name) != 0))
            continue;
        if (!victim || rank(lease) > rank(victim) ||
            (rank(lease) == rank(victim) && held_bytes > victim_held_bytes)) {
            victim = lease;
            victim_held_bytes = held_bytes;
        }
    }
    return victim;
}
