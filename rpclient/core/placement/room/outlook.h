/* Whether the client has room for more pages, and the warnings when it has not. */
#pragma once

#include "base/base.h"

struct placement;

enum outlook_state {
    OUTLOOK_AMPLE,
    OUTLOOK_LOW,       /* the cluster can add little to the reserve */
    OUTLOOK_EXHAUSTED, /* writes are failing for lack of room */
};

/* Sums over the elastic leases, and so over all copies. */
struct outlook {
    enum outlook_state state;
    uint64_t leased_bytes, stored_bytes, spare_bytes;
    uint64_t growth_bytes; /* what the lenders in reach could add */

    bool is_doubtful;     /* that is too little, so the client keeps looking for lenders */
    uint32_t doubt_round; /* the count of search rounds when that began */
    uint64_t dirty_bytes; /* in the cache, when it was last judged */
    uint64_t roomless_writes, roomless_ns;
    uint64_t due_ns, quiet_until_ns;
};

/* An estimate for the whole leases, of which lenders say nothing. */
struct whole_room {
    uint64_t stored_bytes, spare_bytes;
};

/* For reports: it reads the counts of each stretch that has such a lease. */
struct whole_room outlook_whole_room(const struct placement *placement);

/* Returns when to call it again. */
uint64_t outlook_run(struct placement *placement);
