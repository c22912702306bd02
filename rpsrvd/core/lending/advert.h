/* How much to offer, and whether a lease may be granted. Points are hundredths of the RAM. */
#pragma once

#include "rpsrvd/core/meter.h"

struct lending;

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

struct advert {
    struct host_figures host;
    struct reading reading; /* at the last poll */
    struct reading latest;  /* of any measurement, which was at `measured_ns` */
    uint64_t measured_ns;
    /* Both count a lease at store_worst_case(). The lesser is offered. */
    uint64_t bytes, admissible_bytes;
    uint64_t poll_at_ns;
};

/* The advert that follows `advert_bytes`. It is 0 if `now` is over MAX. */
uint64_t advert_step(uint64_t advert_bytes, const struct reading *before, const struct reading *now,
                     unsigned max_percent);

/* Measures the memory afresh, but not the CPU. */
struct reading advert_measure(struct lending *lending);
/* Sets the advert to its steady value. */
void advert_start(struct lending *lending);
uint64_t advert_run(struct lending *lending);
uint64_t advert_bytes(const struct lending *lending);
/* What it would admit, as last measured. That may be more than it offers. */
uint64_t advert_admissible_bytes(const struct lending *lending);
/* Why the host's cache is not on offer as usual, or NULL. */
const char *advert_restraint(const struct lending *lending);
/* Holds the commit for that much in leases, where it is limited. Returns 0 or a negative errno. */
int advert_secure(struct lending *lending, uint64_t leased_bytes);
/* Returns NULL and takes `bytes` off the advert, or says why they cannot be leased. */
const char *advert_admit(struct lending *lending, uint64_t bytes);
/* The same for as much of `*bytes` as it can, in whole pages, which it leaves there. */
const char *advert_admit_some(struct lending *lending, uint64_t least_bytes, uint64_t *bytes);
/* Why it grants nothing at all, or NULL. */
const char *advert_closed(const struct lending *lending);
void advert_released(struct lending *lending, uint64_t bytes);

static inline uint64_t points(const struct reading *reading, unsigned count)
{
    return reading->total_bytes / 100 * count;
}
