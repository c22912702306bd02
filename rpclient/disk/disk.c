/*
 * Each page has a fixed slot on the drive: a byte that gives its units, then the sealed page.
 * A frame is one slot's worth of memory. Those that hold writes go round these lists:
 *
 *     spare -> dirty -> flying -> spare
 *                ^         |
 *                +- kept <-+ (the drive refused it)
 *
 * A page that is rewritten while flying gets a second frame, which joins `dirty` only when the
 * first has landed, since the drive could reorder the two.
 */
#include "rpclient/disk/disk.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define RETRY_PAUSE_NS (250 * MILLISECOND)
/* A drive that fails now and then is failing, and must not be called well in between. */
#define QUIET_NS (2 * SECOND)

enum {
    LENGTH_BYTES = 1,
    FRAMES = DISK_BUFFER_PAGES + DRIVE_DEPTH,
    BUCKETS = 509, /* prime, so that strides spread too */
};

struct frame {
    struct drive_io io;
    struct disk *disk;
    struct list link;
    uint32_t page;
    bool flying;
    uint64_t sent_ns;

    struct disk_request *reader; /* NULL once nobody wants what is being read */

    struct list bucket_link; /* while it holds the page's latest write */
    struct frame *successor;
    bool refused; /* the page has yet to reach the drive since an error */
};

struct disk {
    struct drive *drive;
    uint32_t pages;
    size_t slot_bytes;
    uint64_t stall_ns;
    struct disk_status status;

    struct list writes, new_reads, missed_reads; /* requests */
    struct list spare_readers, spare, dirty, kept;
    struct list flying; /* reads too, oldest first */
    struct list landed; /* those of `flying` that the drive has completed, by io.link */
    unsigned flying_writes, refused_pages;
    uint64_t retry_ns, quiet_ns;

    struct list buckets[BUCKETS];
    struct frame frames[FRAMES]; /* the first DRIVE_DEPTH are for reads */
    uint8_t *memory;
};

static size_t blocks_for(unsigned units, size_t block_bytes)
{
    return (LENGTH_BYTES + sealed_bytes(units) + block_bytes - 1) / block_bytes;
}

uint64_t disk_size_bytes(uint32_t pages, size_t block_bytes)
{
    return DISK_HEADER_BYTES + (uint64_t)pages * blocks_for(PAGE_UNITS, block_bytes) * block_bytes;
}

static struct frame *first_frame(const struct list *list)
{
    return container_of(list->next, struct frame, link);
}

static struct frame *pop_frame(struct list *list)
{
    return container_of(list_pop(list), struct frame, link);
}

static struct disk_request *first_request(const struct list *list)
{
    return container_of(list->next, struct disk_request, link);
}

static struct frame *find_buffered(struct disk *disk, uint32_t page)
{
    list_for_each (at, &disk->buckets[page % BUCKETS]) {
        struct frame *frame = container_of(at, struct frame, bucket_link);

        if (frame->page == page)
            return frame;
    }
    return NULL;
}

static void send_frame(struct disk *disk, struct frame *frame, size_t size_bytes, uint64_t now)
{
    frame->io.offset_bytes = DISK_HEADER_BYTES + (uint64_t)frame->page * disk->slot_bytes;
    frame->io.size_bytes = size_bytes;
    frame->io.error = 0;
    frame->flying = true;
    frame->sent_ns = now;
    list_append(&disk->flying, &frame->link);
    disk->drive->submit(disk->drive, &frame->io);
}

/* Reading */

static void answer_read(struct disk_request *request, const struct frame *frame)
{
    uint8_t units = frame->io.buffer[0];

    if (units == 0 || units > PAGE_UNITS) {
        request->done(request, -EBADMSG);
        return;
    }
    request->units = units;
    memcpy(request->sealed, frame->io.buffer + LENGTH_BYTES, sealed_bytes(units));
    request->done(request, 0);
}

static struct disk_request *detach_reader(struct frame *frame)
{
    struct disk_request *request = frame->reader;

    if (request)
        request->slot = NULL;
    frame->reader = NULL;
    return request;
}

/* These look in the buffer at once, even if every frame for reading is stuck on the drive. */
static bool take_new_read(struct disk *disk)
{
    if (list_empty(&disk->new_reads))
        return false;

    struct disk_request *request = first_request(&disk->new_reads);
    const struct frame *buffered = find_buffered(disk, request->page);

    list_remove(&request->link);
    if (buffered)
        answer_read(request, buffered);
    else
        list_append(&disk->missed_reads, &request->link);
    return true;
}

static bool take_missed_read(struct disk *disk, uint64_t now)
{
    if (list_empty(&disk->missed_reads) || list_empty(&disk->spare_readers))
        return false;

    struct disk_request *request = first_request(&disk->missed_reads);
    const struct frame *buffered = find_buffered(disk, request->page);

    list_remove(&request->link);
    if (buffered) {
        answer_read(request, buffered);
        return true;
    }

    struct frame *frame = pop_frame(&disk->spare_readers);

    frame->page = request->page;
    frame->reader = request;
    request->slot = frame;
    send_frame(disk, frame, disk->slot_bytes, now);
    return true;
}

static void land_read(struct disk *disk, struct frame *frame)
{
    struct disk_request *request = detach_reader(frame);

    disk->status.reads++;
    disk->status.read_errors += frame->io.error != 0;
    list_prepend(&disk->spare_readers, &frame->link);
    if (request && frame->io.error)
        request->done(request, frame->io.error);
    else if (request)
        answer_read(request, frame);
}

/* A read that overlaps a write on the drive could see half of each, so it starts again. */
static void restart_reads(struct disk *disk, uint32_t page)
{
    for (struct frame *frame = disk->frames; frame < disk->frames + DRIVE_DEPTH; frame++) {
        if (frame->reader && frame->page == page)
            list_append(&disk->new_reads, &detach_reader(frame)->link);
    }
}

/* Writing */

/* Returns NULL when the buffer has no room. */
static struct frame *frame_for_write(struct disk *disk, uint32_t page)
{
    struct frame *earlier = find_buffered(disk, page);

    if (earlier && !earlier->flying)
        return earlier;
    if (list_empty(&disk->spare))
        return NULL;

    struct frame *frame = pop_frame(&disk->spare);

    frame->page = page;
    list_append(&disk->buckets[page % BUCKETS], &frame->bucket_link);
    disk->status.buffered_pages++;
    if (earlier) {
        list_remove(&earlier->bucket_link);
        earlier->successor = frame;
    } else {
        list_append(&disk->dirty, &frame->link);
    }
    return frame;
}

static bool take_write(struct disk *disk)
{
    if (list_empty(&disk->writes))
        return false;

    struct disk_request *request = first_request(&disk->writes);
    struct frame *frame = frame_for_write(disk, request->page);

    if (!frame)
        return false;
    frame->io.buffer[0] = request->units;
    memcpy(frame->io.buffer + LENGTH_BYTES, request->sealed, sealed_bytes(request->units));
    restart_reads(disk, request->page);
    list_remove(&request->link);
    request->done(request, 0);
    return true;
}

static void send_writes(struct disk *disk, uint64_t now)
{
    size_t block_bytes = disk->drive->block_bytes;

    while (now >= disk->retry_ns && !list_empty(&disk->kept))
        list_append(&disk->dirty, list_pop(&disk->kept));
    while (disk->flying_writes < DRIVE_DEPTH && !list_empty(&disk->dirty)) {
        struct frame *frame = pop_frame(&disk->dirty);

        disk->flying_writes++;
        send_frame(disk, frame, blocks_for(frame->io.buffer[0], block_bytes) * block_bytes, now);
    }
}

static void mark_refused(struct disk *disk, struct frame *frame, bool refused)
{
    disk->refused_pages = disk->refused_pages - frame->refused + refused;
    frame->refused = refused;
}

static void keep_for_retry(struct disk *disk, struct frame *frame, uint64_t now)
{
    disk->status.write_errors++;
    disk->quiet_ns = now + QUIET_NS;
    if (list_empty(&disk->kept))
        disk->retry_ns = now + RETRY_PAUSE_NS;
    mark_refused(disk, frame, true);
    list_append(&disk->kept, &frame->link);
}

static void release_frame(struct disk *disk, struct frame *frame)
{
    mark_refused(disk, frame, false);
    frame->successor = NULL;
    list_remove(&frame->bucket_link);
    list_prepend(&disk->spare, &frame->link);
    disk->status.buffered_pages--;
}

static void land_write(struct disk *disk, struct frame *frame, uint64_t now)
{
    struct frame *latest = frame->successor ? frame->successor : frame;

    disk->flying_writes--;
    disk->status.writes++;
    if (frame->io.error)
        keep_for_retry(disk, latest, now);
    else if (frame->successor)
        list_append(&disk->dirty, &latest->link);
    if (frame->successor || !frame->io.error)
        release_frame(disk, frame);
}

/* Running */

static void on_drive_done(struct drive_io *io)
{
    list_append(&container_of(io, struct frame, io)->disk->landed, &io->link);
}

static bool take_landed(struct disk *disk, uint64_t now)
{
    if (list_empty(&disk->landed))
        return false;

    struct frame *frame = container_of(list_pop(&disk->landed), struct frame, io.link);

    frame->flying = false;
    list_remove(&frame->link);
    if (frame->io.error)
        disk->status.error = frame->io.error;
    if (frame->io.write)
        land_write(disk, frame, now);
    else
        land_read(disk, frame);
    return true;
}

/* Returns when the state may next change by itself. */
static uint64_t update_state(struct disk *disk, uint64_t now)
{
    uint64_t stalls_ns =
        list_empty(&disk->flying) ? NEVER : first_frame(&disk->flying)->sent_ns + disk->stall_ns;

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
    while (take_landed(disk, now) || take_write(disk) || take_new_read(disk) ||
           take_missed_read(disk, now))
        continue;
    send_writes(disk, now);
    return min_u64(update_state(disk, now), list_empty(&disk->kept) ? NEVER : disk->retry_ns);
}

void disk_submit(struct disk *disk, struct disk_request *request)
{
    assert(request->page < disk->pages);
    assert(!request->write || (request->units > 0 && request->units <= PAGE_UNITS));
    request->slot = NULL;
    list_append(request->write ? &disk->writes : &disk->new_reads, &request->link);
}

void disk_cancel(struct disk *disk, struct disk_request *request)
{
    (void)disk;
    if (request->slot)
        detach_reader(request->slot);
    list_remove(&request->link);
}

bool disk_buffers(struct disk *disk, uint32_t page)
{
    return find_buffered(disk, page) != NULL;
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
    struct list *lists[] = {&disk->writes,        &disk->new_reads, &disk->missed_reads,
                            &disk->spare_readers, &disk->spare,     &disk->dirty,
                            &disk->kept,          &disk->flying,    &disk->landed};

    for (size_t i = 0; i < ARRAY_LEN(lists); i++)
        list_init(lists[i]);
    for (size_t i = 0; i < BUCKETS; i++)
        list_init(&disk->buckets[i]);
}

static void init_frames(struct disk *disk)
{
    memset(disk->memory, 0, FRAMES * disk->slot_bytes);
    for (size_t i = 0; i < FRAMES; i++) {
        struct frame *frame = &disk->frames[i];

        frame->disk = disk;
        frame->io.write = i >= DRIVE_DEPTH;
        frame->io.buffer = disk->memory + i * disk->slot_bytes;
        frame->io.done = on_drive_done;
        list_init(&frame->io.link);
        list_init(&frame->bucket_link);
        list_append(frame->io.write ? &disk->spare : &disk->spare_readers, &frame->link);
    }
}

struct disk *disk_new(struct drive *drive, uint32_t pages, uint64_t stall_ns)
{
    struct disk *disk = calloc(1, sizeof(*disk));

    if (!disk)
        return NULL;
    disk->drive = drive;
    disk->pages = pages;
    disk->stall_ns = stall_ns;
    disk->slot_bytes = blocks_for(PAGE_UNITS, drive->block_bytes) * drive->block_bytes;
    disk->memory = aligned_alloc(drive->block_bytes, FRAMES * disk->slot_bytes);
    if (!disk->memory) {
        free(disk);
        return NULL;
    }
    init_lists(disk);
    init_frames(disk);
    return disk;
}

void disk_free(struct disk *disk)
{
    if (!disk)
        return;
    free(disk->memory);
    free(disk);
}
