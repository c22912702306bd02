/*
 * Clients whose state outlives their process. A client is killed just before a chosen store to its
 * shared memory: that memory is copied, and nothing that the client does afterwards has any effect.
 * When the event ends, a successor resumes from the copy, and gets every unanswered request again.
 */
#pragma once

#include "tests/sim/sim.h"

enum doom_kind {
    DOOM_ANY_STORE,
    DOOM_RECORD_STORE, /* to the record of a lender or a stretch, which is rare */
};

/* A memory file, and where the running process has it. */
struct shared_file {
    int fd;
    uint8_t *at;
    size_t size;
};

/* What passes from one of a client's processes to the next. Its node owns it. */
struct estate {
    struct shared_file state, cache;
    unsigned takeovers;
    uint64_t taken_over_ns;
    uint64_t resume_stores; /* a test's: kills the next successor at that store, unless NEVER */
    unsigned resumes_killed;

    /* A test's, or NULL. It may change the files before a successor starts, which may then fail. */
    void (*tamper)(struct node *client);
    const char *refusal; /* why it did; the node is then down */

    /* The rest is the simulator's. */
    bool inherited;
    int copies[2];
    uint64_t stores_left;
};

/* For a client that is down. */
void takeover_enable(struct node *client);

/* Lets it make that many more stores. Any other client's doom is lifted. */
void takeover_doom(struct node *client, uint64_t stores, enum doom_kind kind);
/* Lifts it. Returns how many stores were left. */
uint64_t takeover_reprieve(struct node *client);
/* Replaces it between events, as an upgrade does. */
void takeover_now(struct node *client);

/*
 * Starts `successor`, which is down, on the very memory of a client without a disk, and gives it
 * the workload. The predecessor is left as it is.
 */
void takeover_beside(struct node *predecessor, struct node *successor);
