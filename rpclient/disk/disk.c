#include "rpclient/disk/disk.h"

#include "rpclient/disk/read.h"
#include "rpclient/disk/write.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

uint64_t disk_size_bytes(uint32_t pages, size_t block_bytes)
{
    return DISK_HEADER_BYTES +
           (uint64_t)pages * disk_blocks_for(PAGE_UNITS, block_bytes) * block_bytes;
}

static void on_drive_done(struct drive_io *io)
{
    list_append(&container_of(io, struct frame, io)->disk->completed, &io->link);
}

static void count_completion(struct disk *disk, const struct drive_io *run)
{
    if (run->error)
        disk->status.error = run->error;
    if (run->write) {
        disk->writes_in_flight--;
        disk->status.writes++;
        disk->status.write_errors += run->error != 0;
    } else {
        disk->reads_in_flight--;
        disk->status.reads++;
        disk->status.read_errors += run->error != 0;
    }
}

static bool take_completed(struct disk *disk, uint64_t now)
{
    if (list_empty(&disk->completed))
        return false;

    struct frame *first = container_of(list_pop(&disk->completed), struct frame, io.link);

    list_remove(&first->link);
    count_completion(disk, &first->io);
    if (first->io.write)
        disk_write_release_held(disk);
    /* The chain outlasts the callbacks, as only a later step can send these frames again. */
    for (struct frame *frame = first; frame; frame = frame_next_in_run(frame)) {
        frame->in_flight = false;
        if (first->io.write)
            disk_write_complete(disk, frame, &first->io, now);
        else
            disk_read_complete(disk, frame, &first->io);
    }
    return true;
}

/* Returns when the state may next change by itself. */
static uint64_t update_state(struct disk *disk, uint64_t now)
{
    uint64_t stalls_ns = list_empty(&disk->in_flight)
                             ? NEVER
                             : frame_first(&disk->in_flight)->sent_ns + disk->stall_ns;

    if (now >= stalls_ns) {
        disk->status.state = DISK_STALLED;
        return NEVER;
    }
    disk->status.state = disk->refused_pages || now < disk->quiet_ns ? DISK_FAILING : DISK_WORKING;
    return min_u64(stalls_ns, now < disk->quiet_ns ? disk->quiet_ns : NEVER);
}

uint64_t disk_run(struct disk *disk, uint64_t now)
{
    /* One step at a time, because each callback may submit or cancel anything. */
    while (take_completed(disk, now) || disk_write_take(disk) || disk_read_take_new(disk) ||
           disk_read_take_missed(disk, now))
        continue;
    disk_write_send(disk, now);
    return min_u64(update_state(disk, now), list_empty(&disk->kept) ? NEVER : disk->retry_ns);
}

void disk_submit(struct disk *disk, struct disk_request *request)
{
    assert(request->page < disk->pages);
    assert(!request->write || (request->units > 0 && request->units <= PAGE_UNITS));
    request->slot = NULL;
    request->alone = false;
    list_append(request->write ? &disk->writes : &disk->new_reads, &request->link);
}

void disk_cancel(struct disk *disk, struct disk_request *request)
{
    (void)disk;
    if (request->slot)
        disk_read_detach(request->slot);
    list_remove(&request->link);
}

bool disk_buffers(struct disk *disk, uint32_t page)
{
    return frame_find_buffered(disk, page) != NULL;
}

enum disk_state disk_state(const struct disk *disk)
{
    return disk->status.state;
}

struct disk_status disk_status(const struct disk *disk)
{
    return disk->status;
}

static void init_lists(struct disk *disk)
{
    struct list *lists[] = {
        &disk->writes, &disk->new_reads, &disk->missed_reads, &disk->spare_readers, &disk->spare,
        &disk->dirty,  &disk->kept,      &disk->in_flight,    &disk->completed,     &disk->held};

    for (size_t i = 0; i < ARRAY_LEN(lists); i++)
        list_init(lists[i]);
    for (size_t i = 0; i < BUCKETS; i++)
        list_init(&disk->buckets[i]);
}

static void init_frames(struct disk *disk)
{
    memset(disk->read_slots, 0, READ_FRAMES * disk->slot_bytes);
    memset(disk->own_buffer, 0, disk_state_bytes(disk));
    for (size_t i = 0; i < FRAMES; i++) {
        struct frame *frame = &disk->frames[i];

        frame->disk = disk;
        frame->io.write = i >= READ_FRAMES;
        frame->io.buffer = frame->io.write ? NULL : disk->read_slots + i * disk->slot_bytes;
        frame->io.done = on_drive_done;
        list_init(&frame->io.link);
        list_init(&frame->bucket_link);
        list_append(frame->io.write ? &disk->spare : &disk->spare_readers, &frame->link);
    }
}

size_t disk_state_bytes(const struct disk *disk)
{
    static_assert(DISK_BUFFER_PAGES * sizeof(*disk->labels) <= PAGE_BYTES, "the labels fit");
    return DISK_BUFFER_PAGES * disk->slot_bytes + PAGE_BYTES;
}

static void place_buffer(struct disk *disk, uint8_t *buffer)
{
    for (size_t i = 0; i < DISK_BUFFER_PAGES; i++)
        disk->frames[READ_FRAMES + i].io.buffer = buffer + i * disk->slot_bytes;
    disk->labels = (void *)(buffer + DISK_BUFFER_PAGES * disk->slot_bytes);
}

void disk_share(struct disk *disk, void *state)
{
    free(disk->own_buffer);
    disk->own_buffer = NULL;
    place_buffer(disk, state);
}

void disk_resume(struct disk *disk)
{
    for (size_t i = READ_FRAMES; i < FRAMES; i++)
        disk_write_recover(disk, &disk->frames[i]);
}

struct disk *disk_new(struct drive *drive, uint32_t pages, uint64_t stall_ns)
{
    struct disk *disk = calloc(1, sizeof(*disk));

    if (!disk)
        return NULL;
    disk->drive = drive;
    disk->pages = pages;
    disk->stall_ns = stall_ns;
    disk->slot_bytes = disk_blocks_for(PAGE_UNITS, drive->block_bytes) * drive->block_bytes;
    disk->read_slots = aligned_alloc(drive->block_bytes, READ_FRAMES * disk->slot_bytes);
    disk->own_buffer = aligned_alloc(drive->block_bytes, disk_state_bytes(disk));
    if (!disk->read_slots || !disk->own_buffer) {
        disk_free(disk);
        return NULL;
    }
    init_lists(disk);
    init_frames(disk);
    place_buffer(disk, disk->own_buffer);
    return disk;
}

void disk_free(struct disk *disk)
{
    if (!disk)
        return;
    free(disk->read_slots);
    free(disk->own_buffer);
    free(disk);
}
