#include "rpsrvd/core/lending/victim.h"

enum {
    SAMPLE_LEASES = 32,
};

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
static unsigned rank(const struct borrower *borrower)
{
    bool has_mirror = !list_empty(&borrower->groups[LEASE_MIRROR].leases);

    return (unsigned)!borrower->suspect << 3 | (unsigned)borrower->has_disk << 2 |
           (unsigned)has_mirror << 1 | (borrower->session.share.qos.slice_ns == 0);
}

/* What it has that is not under notice. */
static uint64_t held_bytes(const struct borrower *borrower)
{
    return lease_group_bytes(&borrower->groups[LEASE_FIRST]) +
           lease_group_bytes(&borrower->groups[LEASE_MIRROR]);
}

/* The fullest of its next few leases. The list then turns, so that the next call sees others. */
static struct lease *sample_fullest(struct list *leases)
{
    struct lease *best = NULL;
    struct list *at = leases->next;

    for (unsigned i = 0; i < SAMPLE_LEASES && at != leases; i++, at = at->next) {
        struct lease *lease = container_of(at, struct lease, group_link);

        if (!best || lease->region.keyspace.bytes > best->region.keyspace.bytes)
            best = lease;
    }
    if (at != leases)
        list_move_to_end(at, leases);
    return best;
}

struct lease *victim_choose(const struct list *borrowers, const char *name)
{
    struct borrower *victim = NULL;

    list_for_each (at, borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        if (held_bytes(borrower) == 0 || (name && strcmp(borrower->name, name) != 0))
            continue;
        if (!victim || rank(borrower) > rank(victim) ||
            (rank(borrower) == rank(victim) && held_bytes(borrower) > held_bytes(victim)))
            victim = borrower;
    }
    if (!victim)
        return NULL;

    struct lease *mirror = sample_fullest(&victim->groups[LEASE_MIRROR].leases);

    return mirror ? mirror : sample_fullest(&victim->groups[LEASE_FIRST].leases);
}
