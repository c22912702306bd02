/*
 * Keeps two regions off one export. NBD has no locks, so there are two defences:
 *
 *   - The lock is an abstract unix socket that is named after the export. It is exact, and goes
 *     with its process, but only the same network namespace and way to the server can see it.
 *   - The mark is the export's last page. Its owner checks and changes it twice a second.
 *     A newcomer that finds a mark watches it, and takes over only one that has stopped. An owner
 *     that finds another's mark ends its connection.
 *
 * If both are beaten, the pages' checksums turn the other's bytes into SIGBUS.
 */
#pragma once

#include "librpswap/os/export.h"

struct ownership {
    struct export *export;
    int lock_fd;
    uint64_t token; /* this region's, at random */
    uint64_t home;  /* equal for regions that would need the same lock; 0 if unknown */
    uint64_t beats, beat_at_ns;
    struct transfer transfer;
    struct list finished;
    uint8_t page[PAGE_BYTES];
};

/* The pages before this one are free for the region. */
static inline uint32_t ownership_mark_page(const struct export *export)
{
    return export->page_count - 1;
}

/* Returns -EBUSY if a live region has the export. Unlock it even if this fails. */
int ownership_take(struct ownership *ownership, struct export *export, struct problem *problem);

/* Keeps the mark changing. Due after the export has been served. Returns when it is next due. */
uint64_t ownership_run(struct ownership *ownership, uint64_t now);

/* Trims the export and removes the mark, unless the mark is another's. */
int ownership_give_up(struct ownership *ownership, struct problem *problem);

void ownership_unlock(struct ownership *ownership);
