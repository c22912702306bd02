/*
 * Drives a client's `struct layer`, and checks every result against a model of the device: a read
 * gives the last acknowledged write or an error, and an error needs an excuse. The sim owns it.
 */
#pragma once

#include "tests/sim/sim.h"

/* Every page that is not zero holds this. */
#define WORKLOAD_MARKER "plaintext-marker"

enum content {
    CONTENT_ZERO,
    CONTENT_TEXT,   /* compresses to almost nothing */
    CONTENT_MIXED,  /* compresses to any length */
    CONTENT_RANDOM, /* does not compress */
    CONTENT_KINDS,
};

/* All it takes to make a page's bytes again. */
struct recipe {
    enum content content;
    uint64_t seed;
};

/* Whether a version of a page opened from the drive, after so many writes to its place. */
struct drive_verdict {
    uint64_t version;
    unsigned writes;
    bool opens;
};

struct model_page {
    struct page_io io;
    struct workload *workload;
    struct recipe acknowledged, pending;
    uint64_t servable_ns;   /* since when it has been waiting, with a holder that could serve it */
    struct recipe possible; /* of a write that a dead process may have done, but that then failed */
    bool has_possible, replayed;
    bool busy;
    bool owed;                     /* to the flush in flight: nothing has changed it since */
    bool torn;                     /* its last write failed, and may have replaced some copies */
    bool excused;                  /* I/O may fail, until a write succeeds */
    int error;                     /* of the last I/O */
    struct drive_verdict on_drive; /* truth.c's */
};

struct workload {
    struct node *node;
    struct model_page *pages;
    uint32_t page_count;
    bool may_fail;      /* excuses every error */
    bool may_lack_room; /* excuses a write that fails with -ENOSPC */
    bool watched;       /* truth.c decides which pages are excused */
    bool reads_only;    /* of the random requests */
    unsigned in_flight;
    uint64_t completed, errors;

    /* The rest is workload.c's. */
    struct list link;
    uint64_t random_left;
    unsigned depth;
    uint32_t hot_pages;
    struct page_io flush;
    bool flushing;
};

/* For a client that is ready and unwritten. A restarted client needs a new one. */
struct workload *workload_new(struct node *client);

/* These submit and return. The page must not be busy. */
void workload_read(struct workload *workload, uint32_t page);
void workload_write(struct workload *workload, uint32_t page, enum content content);
void workload_write_recipe(struct workload *workload, uint32_t page, struct recipe recipe);
void workload_discard(struct workload *workload, uint32_t page);
/* Does nothing while the last one is in flight. */
void workload_flush(struct workload *workload);
/* Makes `count` more random requests as the sim runs, keeping up to `depth` in flight. */
void workload_random(struct workload *workload, uint64_t count, unsigned depth);

/* Submits all that is in flight again, to a successor. */
void workload_replay(struct workload *workload);

/* How many pages hold anything but zeros. */
uint32_t workload_used_pages(const struct workload *workload);

/* These run the sim until all I/O has completed. */
void workload_finish(struct workload *workload);
void workload_fill(struct workload *workload, enum content content); /* writes every page */
void workload_verify(struct workload *workload);                     /* reads every page */
