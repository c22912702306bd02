/* What the governor knows of one child of its group, and what it has decided for it. */
#pragma once

#include "base/list.h"
#include "governor/core/curve.h"
#include "governor/core/verdict.h"

enum {
    CHILD_NAME_BYTES = 256,
};

/* The kernel's figures. The counts and times run from the child's creation. */
struct reading {
    uint64_t id; /* a new child of an old name has another */
    uint64_t resident_bytes;
    uint64_t pinned_bytes; /* of those, what cannot be reclaimed */
    uint64_t swapped_bytes;
    uint64_t limit_bytes;       /* its own, or UINT64_MAX */
    uint64_t floor_bytes;       /* the administrator's protection */
    uint64_t low_bytes;         /* the administrator's soft protection alone */
    uint64_t inner_floor_bytes; /* the sum of those inside it; read only while offload is on */
    uint64_t refaults, file_refaults, evictions;
    uint64_t limit_hits; /* of its own limit, or of one inside it */
    uint64_t user_ns, cpu_ns, stall_ns;
    uint64_t queued_ns; /* waiting for a processor */
    unsigned weight;
};

/* For each second between the last two readings. Times are thus fractions of one CPU. */
struct rates {
    double refaults, file_refaults, evictions, limit_hits;
    double user, cpu, stall, queued;
    double lost; /* to paging: its stalls, or what its faults took from it if that is more */
};

struct child {
    struct list link;
    char name[CHILD_NAME_BYTES];
    struct reading reading, earlier;
    bool is_seen; /* since the last decision */
    struct rates rates;
    bool is_faulting;   /* heavily, and for want of the group's memory */
    uint64_t active_ns; /* when it last ran or faulted */

    /* The decision. */
    enum verdict verdict;
    uint64_t protected_bytes; /* 0 if it is left to the administrator's floor */
    uint64_t reclaim_bytes;   /* to take from it now */
    bool is_held_back;        /* it is to have the least CPU weight */

    /* The rest is private to the core. */
    uint64_t granted_bytes; /* by the policies so far, in this decision */
    struct {
        struct list link; /* among the shielded */
        uint64_t bytes;
        uint64_t since_ns;  /* its turn began, or its wait */
        uint64_t loaded_ns; /* it had its pages back */
        uint64_t barred_until_ns;
        unsigned hopeless_rounds; /* in a row */
        bool is_waiting;
    } protect;
    struct {
        struct curve curve;
        uint64_t bytes;
        bool could_gain;
    } share;
    struct {
        double debt_ns, pace, due_bytes;
    } offload;
};

static inline struct child *child_at(struct list *link)
{
    return container_of(link, struct child, link);
}

static inline bool is_at_limit(uint64_t resident_bytes, uint64_t limit_bytes)
{
    return resident_bytes >= limit_bytes - limit_bytes / 16;
}

/* Turns the latest reading into rates. */
void child_update(struct child *child, uint64_t elapsed_ns, uint64_t now);

bool child_is_idle(const struct child *child, uint64_t now);

/* Or it loses its pages to a limit inside it. */
bool child_is_at_own_limit(const struct child *child);

/* Whether it is getting its pages back, and keeping most of them. */
bool child_is_growing(const struct child *child);

/* What it lacks of its working set, at most. */
uint64_t child_hunger_bytes(const struct child *child);

/* What it would take to hold all of it. */
uint64_t child_need_bytes(const struct child *child);

/* What it keeps whatever the governor decides. */
uint64_t child_kept_bytes(const struct child *child);

/* How much more it would take to grant it `bytes`. */
uint64_t child_cost_bytes(const struct child *child, uint64_t bytes);
