/*
 * The disk manager: keeps sealed pages on a drive, behind a bounded write buffer that reads see.
 * It does no I/O itself, and allocates nothing after disk_new().
 *
 * A write is done once it is in the buffer, and leaves the buffer only when the drive has taken it.
 * So a drive that fails loses no page that was acknowledged and could still be kept.
 *
 * Queued reads of neighbouring pages become one I/O on the drive, and so do writes.
 */
#pragma once

#include "proto/wire.h"
#include "rpclient/disk/drive.h"

enum {
    DISK_HEADER_BYTES = 64 << 10, /* at the start of the drive, which the manager leaves alone */
    DISK_BUFFER_PAGES = 256,
};

enum disk_state {
    DISK_WORKING,
    DISK_FAILING, /* it refuses writes, and the manager keeps retrying them; reads may work */
    DISK_STALLED, /* it has left a read or write unfinished for too long */
};

/* The owner fills in the first part, and keeps it and `sealed` alive until done or cancelled. */
struct disk_request {
    bool write;
    uint8_t units; /* given for a write; the result of a read */
    uint32_t page;
    uint8_t *sealed; /* SEALED_MAX_BYTES */
    /*
     * Called only from disk_run(). May submit and cancel. A write never fails: it waits for room.
     * A read gives the page's latest write that is done, or a negative errno. The caller checks
     * what it gets.
     */
    void (*done)(struct disk_request *request, int error);

    struct list link;
    void *slot;
    bool alone; /* it was part of a read that failed */
};

struct disk_status {
    enum disk_state state;
    int error;                                         /* the drive's latest, or 0 */
    uint64_t reads, writes, read_errors, write_errors; /* I/Os on the drive, of any size */
    uint64_t buffered_pages;
};

struct disk;

/* How large a drive must be for a device of `pages`. */
uint64_t disk_size_bytes(uint32_t pages, size_t block_bytes);

/* It is stalled while any I/O is `stall_ns` old. Returns NULL when out of memory. */
struct disk *disk_new(struct drive *drive, uint32_t pages, uint64_t stall_ns);
/* The drive must complete nothing afterwards, nor touch its buffers. Takes NULL. */
void disk_free(struct disk *disk);

/*
 * Moves the write buffer of an unused disk into page-aligned memory that outlives the process,
 * without touching that. It must be zeros, or else disk_resume() follows, which queues every page
 * that a predecessor left there. The caller writes again whatever was being written.
 */
size_t disk_state_bytes(const struct disk *disk);
void disk_share(struct disk *disk, void *state);
void disk_resume(struct disk *disk);

/* Queues a request, however many are queued. Writes take effect in the order of submission. */
void disk_submit(struct disk *disk, struct disk_request *request);
/* Of a request that is submitted and not done. `done` is not called, and `sealed` is let go. */
void disk_cancel(struct disk *disk, struct disk_request *request);

/* Does what is due, and returns the next deadline. Only this changes the state. */
uint64_t disk_run(struct disk *disk, uint64_t now);

/* Whether a read of the page would be answered without the drive. */
bool disk_buffers(struct disk *disk, uint32_t page);

enum disk_state disk_state(const struct disk *disk);
struct disk_status disk_status(const struct disk *disk);
