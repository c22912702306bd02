/* What the disk manager asks of a file or device: rpclient/disk/file.c, or the simulator. */
#pragma once

#include "base/list.h"

enum {
    DRIVE_DEPTH = 16, /* at most this many reads are in flight, and as many writes */
    DRIVE_PARTS = 64, /* of one read or write, at most */
};

/* The manager owns it. Offset, size and buffer are aligned to the drive's `block_bytes`. */
struct drive_io {
    struct list link; /* the drive's, while it is submitted */
    bool write;
    uint64_t offset_bytes;
    size_t size_bytes;
    uint8_t *buffer;
    /* A further part, which starts where this one ends. Only the first is submitted and done. */
    struct drive_io *next;
    int error; /* set by the drive: 0 or a negative errno */
    /* Called on the client's thread, never from submit(). The client's `run` must follow. */
    void (*done)(struct drive_io *io);
};

struct drive {
    size_t block_bytes; /* a power of two, from 512 to 4096 */
    /* Never blocks or allocates. What is in flight may take effect, and complete, in any order. */
    void (*submit)(struct drive *drive, struct drive_io *io);
};
