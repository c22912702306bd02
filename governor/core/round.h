/* What the policies share for the length of one decision. */
#pragma once

#include "governor/core/child.h"

/* A multiple of every page size, so that the kernel rounds no setting. */
#define GRAIN_BYTES (64 * KIB)

struct governor_config {
    bool protect, share, offload;
    bool hold_back;            /* children that wait for a shield */
    uint64_t turn_ns;          /* of a shield */
    uint64_t offload_time_ns;  /* in which offload, at full pace, asks for all that a child has */
    uint64_t offload_stall_ns; /* that offload may cost a child in each second */
};

struct round {
    const struct governor_config *config;
    struct list *children;
    uint64_t now, elapsed_ns;
    uint64_t capacity_bytes, free_bytes; /* of the group */
    uint64_t room_bytes;                 /* that may yet be granted, or offloaded */
    bool has_granted;
    bool may_hold_back;
};

static inline uint64_t whole_grains(uint64_t bytes)
{
    return bytes / GRAIN_BYTES * GRAIN_BYTES;
}

/* Raises the child's grant to `bytes`, or as near as the room allows. */
static inline void round_grant(struct round *round, struct child *child, uint64_t bytes)
{
    uint64_t cost = child_cost_bytes(child, bytes), paid = min_u64(cost, round->room_bytes);

    round->room_bytes -= paid;
    round->has_granted |= paid > 0;
    child->granted_bytes = max_u64(child->granted_bytes, bytes - (cost - paid));
}
