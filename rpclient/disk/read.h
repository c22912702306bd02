/* The disk manager's reads: from the write buffer, or from the drive with their neighbours. */
#pragma once

#include "rpclient/disk/frame.h"

/* These two each take one request further, and return whether there was one. */
bool disk_read_take_new(struct disk *disk);
bool disk_read_take_missed(struct disk *disk, uint64_t now);
/* The drive has completed `run`, of which `frame` is a part. */
void disk_read_complete(struct disk *disk, struct frame *frame, const struct drive_io *run);
/* The page is being written: any read of it that is on the drive starts again. */
void disk_read_restart(struct disk *disk, uint32_t page);
/* Returns the request that wanted the frame, or NULL. */
struct disk_request *disk_read_detach(struct frame *frame);
