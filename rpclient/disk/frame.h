/*
 * The disk manager's state. disk.c calls write.c, which calls read.c, and those two call frame.c.
 *
 * Each page has a fixed slot on the drive: a byte that gives its units, then the sealed page.
 * A frame is one slot's worth of memory. Those that hold writes go round these lists:
 *
 *     spare -> dirty -> in flight -> spare
 *                ^         |
 *                +- kept <-+ (the drive refused it)
 *
 * A page that is rewritten while in flight gets a second frame, which joins `dirty` only when the
 * first has completed, since the drive could reorder the two.
 *
 * A run is the frames of consecutive pages, chained as one I/O. Its first frame stands for it. A
 * short run of writes next to one in flight steps from `dirty` to `held`, to grow in the
 * meantime.
 *
 * The write buffer is the slots of its frames, and then a label for each. A label is 0, or names
 * the page whose latest write the frame holds. A slot needs no checksum, as the page is sealed. It
 * may be torn, or lose its label, only while its page is being written, which a successor repeats.
 */
#pragma once

#include "rpclient/disk/disk.h"

enum {
    LENGTH_BYTES = 1,
    READ_FRAMES = DRIVE_DEPTH + 2 * DRIVE_PARTS,
    FRAMES = READ_FRAMES + DISK_BUFFER_PAGES,
    BUCKETS = 509, /* prime, so that strides spread too */
};

struct frame {
    struct drive_io io;
    struct disk *disk;
    struct list link;
    uint32_t page;
    bool in_flight;
    uint64_t sent_ns;

    struct disk_request *reader; /* NULL once nobody wants what is being read */

    struct list bucket_link; /* while it holds the page's latest write */
    struct frame *successor;
    bool queued;  /* on `dirty` or `held` */
    bool refused; /* the page has yet to reach the drive since an error, and goes alone */
};

struct disk {
    struct drive *drive;
    uint32_t pages;
    size_t slot_bytes;
    uint64_t stall_ns;
    struct disk_status status;

    struct list writes, new_reads, missed_reads; /* requests */
    struct list spare_readers, spare, dirty, held, kept;
    struct list in_flight; /* runs, of reads too, oldest first */
    struct list completed; /* those of `in_flight` that the drive has completed, by io.link */
    unsigned reads_in_flight, busy_readers, writes_in_flight, refused_pages;
    uint64_t retry_ns, quiet_ns;

    struct list buckets[BUCKETS];
    struct frame frames[FRAMES]; /* the first READ_FRAMES are for reads */
    uint8_t *read_slots;
    uint8_t *own_buffer; /* NULL if the write buffer is shared */
    uint64_t *labels;
};

/* Submits the frames of `count` consecutive pages as one I/O. */
void frame_send_run(struct disk *disk, struct frame **run, unsigned count, uint64_t now);

static inline size_t disk_blocks_for(unsigned units, size_t block_bytes)
{
    return (LENGTH_BYTES + sealed_bytes(units) + block_bytes - 1) / block_bytes;
}

static inline struct frame *frame_first(const struct list *list)
{
    return container_of(list->next, struct frame, link);
}

static inline struct frame *frame_pop(struct list *list)
{
    return container_of(list_pop(list), struct frame, link);
}

static inline struct disk_request *disk_first_request(const struct list *list)
{
    return container_of(list->next, struct disk_request, link);
}

static inline struct frame *frame_next_in_run(const struct frame *frame)
{
    return frame->io.next ? container_of(frame->io.next, struct frame, io) : NULL;
}

/* The frame that holds the page's latest write, or NULL. */
static inline struct frame *frame_find_buffered(struct disk *disk, uint32_t page)
{
    list_for_each (at, &disk->buckets[page % BUCKETS]) {
        struct frame *frame = container_of(at, struct frame, bucket_link);

        if (frame->page == page)
            return frame;
    }
    return NULL;
}
