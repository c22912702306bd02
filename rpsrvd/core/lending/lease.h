/* A lease as lending sees it: who holds it, and what wants it back. Its pages are its region. */
#pragma once

#include "proto/control.h"
#include "rpsrvd/core/serving/region.h"

struct borrower;
struct lending;

/* A client's leases are kept in groups, so that no question about them needs a walk. */
enum lease_kind {
    LEASE_FIRST, /* these two are not under notice */
    LEASE_MIRROR,
    LEASE_NOTICED,
    LEASE_STUCK,
    LEASE_KINDS,
};

struct lease_group {
    struct list leases;
    uint64_t fixed_bytes; /* the whole ones, and the reserves of the elastic ones */
    struct usage usage;
};

struct lease {
    struct region region;
    struct lending *lending;
    struct borrower *owner; /* NULL once released */
    struct list link;       /* in its owner's list */
    struct list group_link, forward_link;
    uint64_t reserve_bytes; /* its share of its client's, if it is elastic */
    uint64_t kept_round;    /* of the last KEEP that named it (borrower.h) */

    bool keeps_copies; /* as its notice said */

    /* Only lease.c changes the rest. */
    bool mirror;
    enum notice notice;
    bool pressed;           /* the host wants it back */
    uint32_t orders;        /* a bit for each operator's order that does, or did until it ended */
    uint64_t ordered_bytes; /* what it counts for in their `left_bytes` */
};

/* Admits and makes the lease that `request` asks for. Returns NULL, or says why not. */
const char *lease_new(struct borrower *owner, const struct message *request, struct lease **made);
/* The last part of that: it joins its owner's list, groups and counts. */
void lease_enlist(struct lease *lease);
/* Returns NULL if there is none, or it has been released. */
struct lease *lease_find(const struct lending *lending, uint32_t id);
/* Over all borrowers: the first lease for NULL, and NULL after the last. */
struct lease *lease_next(const struct lending *lending, const struct lease *lease);
/* The lease lasts, without an owner, until serving has emptied its region. */
void lease_release(struct lease *lease);
void lease_emptied(struct region *region);

void lease_set_mirror(struct lease *lease, bool mirror);
void lease_set_notice(struct lease *lease, enum notice notice);
void lease_set_pressed(struct lease *lease, bool pressed);
void lease_set_orders(struct lease *lease, uint32_t orders);
/* Those of its orders that are still open. */
uint32_t lease_open_orders(const struct lease *lease);

/* The body must not release a lease. */
// NOLINTBEGIN(bugprone-macro-parentheses): `each` names a variable
#define for_each_lease(each, lending)                                                              \
    for (struct lease *each = lease_next(lending, NULL); each; each = lease_next(lending, each))
// NOLINTEND(bugprone-macro-parentheses)

/* The room that it takes, which is never 0. */
static inline uint64_t lease_bytes(const struct lease *lease)
{
    if (lease->region.elastic)
        return store_charge_of(&lease->region.keyspace) + lease->reserve_bytes;
    return (uint64_t)lease->region.pages * PAGE_BYTES;
}

/* The sum of that over its leases. */
static inline uint64_t lease_group_bytes(const struct lease_group *group)
{
    return group->fixed_bytes + group->usage.charged_bytes;
}

static inline uint32_t lease_id(const struct lease *lease)
{
    return lease->region.keyspace.id;
}
