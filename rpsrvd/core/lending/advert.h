/* The advertising-threshold rule, as pure functions. Steps are points: hundredths of the RAM. */
#pragma once

#include "proto/base.h"

enum {
    THRESHOLD_BELOW_MAX = 11, /* points */
    ADMISSION_ABOVE_THRESHOLD = 10,
    MEMORY_DEAD_BAND = 2, /* free memory has fallen only if by more points than this */
    CPU_DEAD_BAND = 25,   /* likewise, in percent of one CPU */
    CPU_PER_CLIENT = 25,  /* the spare CPU that it takes to accept another client */
};

/* The host, at one poll. */
struct reading {
    uint64_t total_bytes;
    uint64_t own_bytes;       /* in use, but not for leases */
    uint64_t committed_bytes; /* that, and all that the leases may come to take */
    uint64_t withheld_bytes;  /* available, but not to be offered: cache that the host may need */
    unsigned spare_cpu_percent;
};

/* The advert that follows `advert_bytes`. It is 0 if `now` is over MAX. */
uint64_t advert_step(uint64_t advert_bytes, const struct reading *before, const struct reading *now,
                     unsigned max_percent);

static inline uint64_t points(const struct reading *reading, unsigned count)
{
    return reading->total_bytes / 100 * count;
}
