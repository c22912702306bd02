/*
 * A region's memory, as the kernel sees it: a shared mapping of a memory file, under userfaultfd.
 * A page is resident if the file has it. Touching a hole, or writing to a protected page, puts the
 * thread to sleep and queues a fault.
 *
 * With a file, a page can be unmapped and yet stay resident. The kernel maps it again by itself at
 * the next touch, so the page tables show which pages are in use, at no cost in faults.
 *
 * Nothing here touches the mapping, so nothing here can wait for a fault.
 */
#pragma once

#include "common/os/problem.h"
#include "librpswap/span.h"

enum {
    FAULTS_AT_ONCE = 64,
    USE_SPAN_PAGES = 512,
};

struct mapping {
    uint8_t *base;
    uint32_t page_count;
    int file_fd, fault_fd;
    int pagemap_fd; /* -1 if the process may not read its own page tables */
};

struct fault {
    uint32_t page;
    bool writes;
};

#define MAPPING_CLOSED ((struct mapping){.file_fd = -1, .fault_fd = -1, .pagemap_fd = -1})

/* Pages from `paged_count` on are ordinary memory. Close it even if this fails. */
int mapping_open(struct mapping *mapping, uint32_t page_count, uint32_t paged_count,
                 struct problem *problem);
void mapping_close(struct mapping *mapping);
/* In the child of a fork: lets go of the parent's memory, but keeps its addresses reserved. */
void mapping_disown(struct mapping *mapping);

/* Returns how many there were. It does not wait. */
size_t mapping_take_faults(struct mapping *mapping, struct fault faults[FAULTS_AT_ONCE]);

/* Fills holes, and wakes who waits for them. Returns how many it has filled, from the first. */
uint32_t mapping_fill(struct mapping *mapping, struct span span, const uint8_t *bytes,
                      bool writable);
/* Protects resident pages, and then copies them. Returns 0 or a negative errno. */
int mapping_freeze(struct mapping *mapping, struct span span, uint8_t *bytes);
/* Also wakes who waits to write. */
void mapping_make_writable(struct mapping *mapping, struct span span);
void mapping_wake(struct mapping *mapping, uint32_t page);
/* Turns pages into holes. Returns 0 or a negative errno. */
int mapping_drop(struct mapping *mapping, struct span span);
/* Has a hole give SIGBUS from now on, also to whoever waits for it. */
void mapping_poison(struct mapping *mapping, uint32_t page);

/* Finds the pages that have been filled or touched since the last look. False if it cannot tell. */
bool mapping_take_use(struct mapping *mapping, struct span span, bool used[USE_SPAN_PAGES]);
