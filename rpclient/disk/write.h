/* The disk manager's write buffer: it merges neighbours, and keeps what the drive refuses. */
#pragma once

#include "rpclient/disk/frame.h"

/* Moves the oldest request into the buffer. Returns false if there is none, or no room. */
bool disk_write_take(struct disk *disk);
/* Sends what the drive has room for, and what is due to be tried again. */
void disk_write_send(struct disk *disk, uint64_t now);
/* A write has completed, so the runs that were held to grow are queued again. */
void disk_write_release_held(struct disk *disk);
/* The drive has completed `run`, of which `frame` is a part. */
void disk_write_complete(struct disk *disk, struct frame *frame, const struct drive_io *run,
                         uint64_t now);
/* Queues a spare frame if its label shows that a predecessor left a page in it. */
void disk_write_recover(struct disk *disk, struct frame *frame);
