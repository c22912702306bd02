/* A lease as lending sees it: who holds it, and what wants it back. Its pages are its region. */
#pragma once

#include "proto/control.h"
#include "rpsrvd/core/serving/region.h"

struct borrower;
struct lending;

struct lease {
    struct region region;
    struct list link;       /* in its owner's list */
    struct borrower *owner; /* NULL once released */
    uint64_t reserve_bytes; /* its share of its client's, if it is elastic */
    bool mirror;
    bool kept; /* named by a KEEP since the last SYNC */
    enum notice notice;
    bool pressed;    /* the host wants it back */
    uint32_t orders; /* a bit for each operator's order that does */
};

/* Admits and makes the lease that `request` asks for. Returns NULL, or says why not. */
const char *lease_new(struct borrower *owner, const struct message *request, struct lease **made);
/* Returns NULL if there is none, or it has been released. */
struct lease *lease_find(const struct lending *lending, uint32_t id);
/* Over all borrowers: the first lease for NULL, and NULL after the last. */
struct lease *lease_next(const struct lending *lending, const struct lease *lease);
/* The lease lasts, without an owner, until serving has emptied its region. */
void lease_release(struct lease *lease);
void lease_emptied(struct region *region);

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

static inline uint32_t lease_id(const struct lease *lease)
{
    return lease->region.keyspace.id;
}
