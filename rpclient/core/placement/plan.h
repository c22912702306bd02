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

/* Why the client itself wants a lease to leave a lender that cannot grow (room/squeeze.h). */
enum squeeze {
    SQUEEZE_NONE,
    SQUEEZE_MOVE, /* only to another lender, or if a write is waiting, to the disk */
    SQUEEZE_SHED, /* at any cost but a page */
};

/* What a lease that is leaving will free, as it was last counted. Each peer has the sums. */
struct departure {
    uint32_t bytes;        /* its pages, and its part of the reserve */
    uint32_t relief_bytes; /* its pages, if it is being shed and may yet leave */
    bool is_stranded;      /* it is being shed, and cannot leave */
};

/* A lender has one lease at most on a stretch. */
struct lease_slot {
    struct peer *peer;
    enum lease_state state;
    enum notice notice;
    enum squeeze squeeze;
    bool mirror;       /* not the stretch's first copy */
    bool keeps_copies; /* under its notice, it may leave only once another has its pages */
    struct departure departure;
};

/* How far a stretch is from what it should have (totals.h). */
struct standing {
    uint64_t pages_to_copy;
    uint64_t cost_bytes;    /* the room that each lease that it lacks would take */
    uint8_t leases_lacking; /* beyond those asked for */
    uint8_t copies;         /* none, one, or more that are whole and in reach */
    bool lacks_first;       /* it has no replica, and has asked for none */
    bool unplaced;          /* it has no holder */
    bool undecided;         /* it lacks a lease that may yet come */
    bool without_room, degraded, moving, on_disk;
    bool is_tidy; /* nothing is left to do, until it, its lenders or the disk change */
};

struct plan {
    struct stretch *stretch;
    struct standing standing;
    struct lease_slot leases[HOLDERS];
    unsigned forward_failures; /* in a row */
    uint64_t noticed_ns;       /* when the latest notice came */
    uint64_t noticed_bytes;    /* what its pages took by then, or 0 if that was not said */
    uint64_t moving_ns;        /* when a lease was last under notice */
    uint64_t on_disk_until_ns; /* until then, the disk stands in for one lender */
    bool no_room;              /* it lacks a lender, and searches have found none */
    bool satisfied;            /* it has all the lenders that it should */
    uint32_t satisfied_round;  /* else, the count of search rounds when that ended */
};

/* Has the planner look at it. */
void plan_changed(struct placement *placement, const struct plan *plan);

/* Every change of a lease's lender or state is made by these, which keep the peer's counts. */
void plan_set_lease(struct plan *plan, unsigned index, struct peer *peer, enum lease_state state,
                    bool mirror);
void plan_vacate(struct plan *plan, unsigned index);
void plan_set_departure(struct lease_slot *lease, struct departure departure);

/* The index of the peer's lease, or -1. NULL finds a vacant one. */
int plan_lease_of(const struct plan *plan, const struct peer *peer);

holder_set plan_leases(const struct plan *plan, enum lease_state state);
/* Those that are under notice; those that are squeezed so; and those that are either in any way. */
holder_set plan_noticed(const struct plan *plan);
holder_set plan_squeezed(const struct plan *plan, enum squeeze squeeze);
holder_set plan_leaving(const struct plan *plan);
/* Those under a notice that forbids giving up a copy. */
holder_set plan_guarded(const struct plan *plan);
/* Those that leave only to make a reserve whole, and serve well meanwhile. */
holder_set plan_easing(const struct placement *placement, const struct plan *plan);
/* Those that are live, and not leaving. */
holder_set plan_staying(const struct placement *placement, const struct plan *plan);
holder_set plan_in_domain(const struct plan *plan, const char *domain);

/* After a takeover, no step is taken until its pages are counted and its lenders have spoken. */
bool plan_is_informed(const struct placement *placement, const struct plan *plan);

/* The stretch has a new need of room, which only searches from now on can deny. */
void plan_want_room(struct placement *placement, struct plan *plan);

/* What an elastic lease of the stretch takes: its pages, and its part of the reserve. */
uint64_t plan_contents_bytes(const struct placement *placement, const struct plan *plan);
uint64_t plan_reserve_bytes(const struct placement *placement, const struct plan *plan);
/* Whether it has no lender that can stay, so that one with room for its pages alone will do. */
bool plan_is_urgent(const struct placement *placement, const struct plan *plan);
