/* A simulated drive, under the real disk manager. Its node owns it. */
#pragma once

#include "rpclient/disk/disk.h"
#include "tests/sim/sim.h"

/* How a drive behaves. A test may change it at any time. */
struct drive_faults {
    uint64_t jitter_ns;           /* added at random to each I/O, which reorders them */
    unsigned write_error_percent; /* such a write leaves its blocks old, or new */
    unsigned read_error_percent;  /* such a read's first block stays bad until it is written */
    bool full;                    /* every write fails with -ENOSPC */
    bool stalled;                 /* nothing completes */
};

enum block_state {
    BLOCK_SOUND,
    BLOCK_UNREADABLE,
    BLOCK_ROTTEN, /* it reads without an error, but not as it was written */
};

struct block {
    enum block_state state;
    unsigned writes; /* that touched it, failed ones too */
};

struct sim_drive {
    struct drive drive;
    struct node *node;
    uint64_t latency_ns;
    struct drive_faults faults;
    uint64_t reads, writes; /* completed, in slots: a merged I/O counts each of its parts */

    /* The rest is the simulator's. */
    uint64_t applied; /* reads and writes that have taken effect */
    uint64_t size_bytes;
    uint8_t *bytes; /* as written */
    struct block *blocks;
    unsigned boot; /* I/O from an earlier one never completes */
};

/* Gives a client that is down a drive to fit its size, with blocks of a size that the seed picks.
 */
struct sim_drive *drive_add(struct node *client);
void drive_free(struct sim_drive *drive); /* takes NULL */

/* Silently corrupts a random block. */
void drive_rot(struct sim_drive *drive);

unsigned drive_writes_at(const struct sim_drive *drive, uint64_t offset_bytes);

/* Whether every block that these bytes touch reads as it was written. */
bool drive_is_sound(const struct sim_drive *drive, uint64_t offset_bytes, size_t size_bytes);
