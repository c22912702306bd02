/*
 * The governor's core. Readings and the time go in, and decisions come out in each child:
 *
 *     if (governor_wants_readings(governor, &pulse, now)) {
 *         ... governor_observe() for every child ...
 *         governor_decide(governor, &surroundings, now);
 *         ... act on each child's decision, and on fence.bytes ...
 *     }
 *
 * The policies combine by one rule. In a shortage, share is served first and protect has what is
 * left, except that share stands aside for one turn in six if a child is waiting. Offload works
 * only when there is no shortage.
 *
 * Each of these files calls only later ones: governor.c; protect.c, share.c, offload.c and fence.c;
 * child.c, curve.c and verdict.c.
 */
#pragma once

#include "governor/core/fence.h"
#include "governor/core/protect.h"
#include "governor/core/share.h"

/* The whole group's totals, which are cheap to read. */
struct pulse {
    uint64_t stall_ns, refaults;
};

struct surroundings {
    struct confines confines;
    uint64_t swap_bytes, swap_free_bytes;
    uint64_t swap_room_bytes; /* of the free swap, what the group's limits let it use */
    bool is_swap_unwell;
    bool has_weights; /* the children have the cpu controller */
};

enum offload_state {
    OFFLOAD_OFF,
    OFFLOAD_WORKING,
    OFFLOAD_SHORTAGE,
    OFFLOAD_SWAP_UNWELL,
    OFFLOAD_SWAP_FULL,
    OFFLOAD_AT_FLOOR,
    OFFLOAD_STATES,
};

struct governor {
    struct governor_config config; /* may be changed between decisions */
    struct list children;

    /* The decision, beside what is in each child. */
    bool is_short;
    bool is_hemmed_in; /* by the group's soft protection, so that no child is protected */
    struct fence fence;
    bool took_offload_step;
    enum offload_state offload_state;
    uint64_t capacity_bytes;  /* what the children can have between them */
    uint64_t protected_bytes; /* the sum of theirs */
    uint64_t decided_ns;

    /* Private. */
    struct protect protect;
    struct share share;
    struct pulse pulse;
    uint64_t polled_ns, alert_until_ns;
    uint64_t short_until_ns, share_from_ns, offload_due_ns;
};

void governor_init(struct governor *governor, const struct governor_config *config);
void governor_free(struct governor *governor);

/* While the pulse hardly moves, the children need not be read. */
bool governor_wants_readings(struct governor *governor, const struct pulse *pulse, uint64_t now);

/* Returns 0 or -ENOMEM. */
int governor_observe(struct governor *governor, const char *name, const struct reading *reading);

/* Forgets the children that have not been observed since the last call. */
void governor_decide(struct governor *governor, const struct surroundings *surroundings,
                     uint64_t now);
