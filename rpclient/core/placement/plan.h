/* A stretch as placement sees it: its leases, and how the search for more is going. */
#pragma once

#include "proto/control.h"
#include "rpclient/core/paging/stretch.h"

struct peer;
struct placement;

/* Each goes VACANT -> ASKED -> HELD, and back to VACANT from either. */
enum lease_state {
    LEASE_VACANT,
    LEASE_ASKED,
    LEASE_HELD, /* the stretch's holder of the same index has its id */
};

/* A lender has one lease at most on a stretch. */
struct lease_slot {
    struct peer *peer;
    enum lease_state state;
    enum notice notice;
    bool mirror; /* not the stretch's first copy */
};

struct plan {
    struct stretch *stretch;
    struct lease_slot leases[HOLDERS];
    unsigned forward_failures; /* in a row */
    uint64_t noticed_ns;       /* when the latest notice came */
    uint64_t moving_ns;        /* when a lease was last under notice */
    uint64_t on_disk_until_ns; /* until then, the disk stands in for one lender */
    bool no_room;              /* it lacks a lender, and searches have found none */
    bool satisfied;            /* it has all the lenders that it should */
    uint32_t satisfied_round;  /* else, the count of search rounds when that ended */
};

/* The index of the peer's lease, or -1. NULL finds a vacant one. */
int plan_lease_of(const struct plan *plan, const struct peer *peer);

holder_set plan_leases(const struct plan *plan, enum lease_state state);
/* Those that are under notice. */
holder_set plan_leaving(const struct plan *plan);
/* Those that are live, and not under notice. */
holder_set plan_staying(const struct placement *placement, const struct plan *plan);
holder_set plan_in_domain(const struct plan *plan, const char *domain);

/* After a takeover, no step is taken until its pages are counted and its lenders have spoken. */
bool plan_is_informed(const struct placement *placement, const struct plan *plan);

/* The stretch has a new need of room, which only searches from now on can deny. */
void plan_want_room(struct placement *placement, struct plan *plan);
