#include "rpclient/disk/frame.h"

void frame_send_run(struct disk *disk, struct frame **run, unsigned count, uint64_t now)
{
    size_t block_bytes = disk->drive->block_bytes;
    struct drive_io *last = &run[count - 1]->io;

    for (unsigned i = 0; i < count; i++) {
        run[i]->io.offset_bytes = DISK_HEADER_BYTES + (uint64_t)run[i]->page * disk->slot_bytes;
        run[i]->io.size_bytes = disk->slot_bytes;
        run[i]->io.next = i + 1 < count ? &run[i + 1]->io : NULL;
        run[i]->in_flight = true;
    }
    if (last->write)
        last->size_bytes = disk_blocks_for(last->buffer[0], block_bytes) * block_bytes;
    run[0]->io.error = 0;
    run[0]->sent_ns = now;
    list_append(&disk->in_flight, &run[0]->link);
    disk->drive->submit(disk->drive, &run[0]->io);
}
