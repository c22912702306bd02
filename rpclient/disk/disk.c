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
 *
 * A run is the frames of consecutive pages, chained as one I/O. Its first frame stands for it. A
 * short run of writes next to a flying one steps from `dirty` to `held`, to grow in the meantime.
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
    READ_FRAMES = DRIVE_DEPTH + 2 * DRIVE_PARTS,
    FRAMES = READ_FRAMES + DISK_BUFFER_PAGES,
    GAP_PAGES = 2,                /* unwanted ones in a row that a read may pass through */
    LOOK_AHEAD = 2 * DRIVE_PARTS, /* queued reads that are searched for neighbours */
    BUCKETS = 509,                /* prime, so that strides spread too */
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
    struct list flying; /* runs, of reads too, oldest first */
    struct list landed; /* those of `flying` that the drive has completed, by io.link */
    unsigned flying_reads, busy_readers, flying_writes, refused_pages;
    uint64_t retry_ns, quiet_ns;

    struct list buckets[BUCKETS];
    struct frame frames[FRAMES]; /* the first READ_FRAMES are for reads */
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

static struct frame *next_in_run(const struct frame *frame)
{
    return frame->io.next ? container_of(frame->io.next, struct frame, io) : NULL;
}

static void send_run(struct disk *disk, struct frame **run, unsigned count, uint64_t now)
{
    size_t block_bytes = disk->drive->block_bytes;
    struct drive_io *last = &run[count - 1]->io;

    for (unsigned i = 0; i < count; i++) {
        run[i]->io.offset_bytes = DISK_HEADER_BYTES + (uint64_t)run[i]->page * disk->slot_bytes;
        run[i]->io.size_bytes = disk->slot_bytes;
        run[i]->io.next = i + 1 < count ? &run[i + 1]->io : NULL;
        run[i]->flying = true;
    }
    if (last->write)
        last->size_bytes = blocks_for(last->buffer[0], block_bytes) * block_bytes;
    run[0]->io.error = 0;
    run[0]->sent_ns = now;
    list_append(&disk->flying, &run[0]->link);
    disk->drive->submit(disk->drive, &run[0]->io);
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

/* Files the queued reads that could join the oldest by their distance from it, at `centre`. */
static void find_nearby_reads(struct disk *disk, struct disk_request **centre)
{
    unsigned seen = 0;

    list_for_each (at, &disk->missed_reads) {
        struct disk_request *request = container_of(at, struct disk_request, link);
        int64_t distance = (int64_t)request->page - centre[0]->page;

        if (++seen > LOOK_AHEAD)
            return;
        if (llabs(distance) < DRIVE_PARTS && !centre[distance] && !request->alone &&
            !find_buffered(disk, request->page))
            centre[distance] = request;
    }
}

/* How far a run extends from `centre` in the direction of `step`, up to `limit` pages. */
static int read_reach(struct disk_request *const *centre, ptrdiff_t step, int limit)
{
    int reach = 0;

    for (int distance = 1; distance <= limit && distance <= reach + GAP_PAGES + 1; distance++)
        if (centre[distance * step])
            reach = distance;
    return reach;
}

static struct frame *frame_for_read(struct disk *disk, uint32_t page, struct disk_request *request)
{
    struct frame *frame = pop_frame(&disk->spare_readers);

    disk->busy_readers++;
    frame->page = page;
    frame->reader = request;
    if (request) {
        list_remove(&request->link);
        request->slot = frame;
    }
    return frame;
}

static void send_read(struct disk *disk, struct disk_request *oldest, uint64_t now)
{
    struct disk_request *nearby[2 * DRIVE_PARTS] = {[DRIVE_PARTS] = oldest};
    struct disk_request **centre = &nearby[DRIVE_PARTS];
    struct frame *run[DRIVE_PARTS];
    unsigned count = 0;

    /* One frame is set aside for each read that the drive could take, so none waits for frames. */
    unsigned unclaimed = READ_FRAMES - DRIVE_DEPTH - (disk->busy_readers - disk->flying_reads);
    int room = (int)min_u64(unclaimed, DRIVE_PARTS - 1);

    if (!oldest->alone)
        find_nearby_reads(disk, centre);

    int before = read_reach(centre, -1, room), after = read_reach(centre, 1, room - before);

    for (int i = -before; i <= after; i++)
        run[count++] = frame_for_read(disk, oldest->page + (uint32_t)i, centre[i]);
    disk->flying_reads++;
    send_run(disk, run, count, now);
}

static bool take_missed_read(struct disk *disk, uint64_t now)
{
    if (list_empty(&disk->missed_reads) || disk->flying_reads == DRIVE_DEPTH)
        return false;

    struct disk_request *request = first_request(&disk->missed_reads);
    const struct frame *buffered = find_buffered(disk, request->page);

    if (buffered) {
        list_remove(&request->link);
        answer_read(request, buffered);
    } else {
        send_read(disk, request, now);
    }
    return true;
}

static void land_read(struct disk *disk, struct frame *frame, const struct drive_io *run)
{
    struct disk_request *request = detach_reader(frame);

    disk->busy_readers--;
    list_prepend(&disk->spare_readers, &frame->link);
    if (!request)
        return;
    if (!run->error) {
        answer_read(request, frame);
    } else if (run->next) {
        request->alone = true;
        list_prepend(&disk->missed_reads, &request->link);
    } else {
        request->done(request, run->error);
    }
}

/* A read that overlaps a write on the drive could see half of each, so it starts again. */
static void restart_reads(struct disk *disk, uint32_t page)
{
    list_for_each (at, &disk->flying) {
        struct frame *frame = container_of(at, struct frame, link);

        if (frame->io.write)
            continue;
        while (frame && frame->page < page)
            frame = next_in_run(frame);
        if (frame && frame->reader && frame->page == page)
            list_append(&disk->new_reads, &detach_reader(frame)->link);
    }
}

/* Writing */

static void queue_frame(struct disk *disk, struct frame *frame)
{
    frame->queued = true;
    list_append(&disk->dirty, &frame->link);
}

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
        queue_frame(disk, frame);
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

static struct frame *find_mergeable(struct disk *disk, uint32_t page)
{
    struct frame *frame = find_buffered(disk, page);

    return frame && frame->queued && !frame->refused ? frame : NULL;
}

/* Fills `run` with a queued frame and its queued neighbours, and returns their number. */
static unsigned gather_writes(struct disk *disk, struct frame *frame, struct frame **run)
{
    unsigned count = 1;

    run[0] = frame;
    if (frame->refused)
        return 1;
    for (unsigned i = 1; i < DRIVE_PARTS && (frame = find_mergeable(disk, frame->page - 1)); i++)
        run[0] = frame;
    while (count < DRIVE_PARTS && (frame = find_mergeable(disk, run[0]->page + count)))
        run[count++] = frame;
    return count;
}

/* A run that continues a flying one is likely a slice of a batch, with more to come. */
static bool may_grow(struct disk *disk, const struct frame *first, unsigned count)
{
    const struct frame *before = find_buffered(disk, first->page - 1);
    const struct frame *after = find_buffered(disk, first->page + count);

    return count < DRIVE_PARTS && !first->refused &&
           ((before && before->flying) || (after && after->flying));
}

static void send_or_hold(struct disk *disk, struct frame *oldest, uint64_t now)
{
    struct frame *run[DRIVE_PARTS];
    unsigned count = gather_writes(disk, oldest, run);

    if (may_grow(disk, run[0], count)) {
        for (unsigned i = 0; i < count; i++)
            list_move_to_end(&disk->held, &run[i]->link);
        return;
    }
    for (unsigned i = 0; i < count; i++) {
        run[i]->queued = false;
        list_remove(&run[i]->link);
    }
    disk->flying_writes++;
    send_run(disk, run, count, now);
}

static void send_writes(struct disk *disk, uint64_t now)
{
    while (now >= disk->retry_ns && !list_empty(&disk->kept))
        queue_frame(disk, pop_frame(&disk->kept));
    while (disk->flying_writes < DRIVE_DEPTH && !list_empty(&disk->dirty))
        send_or_hold(disk, first_frame(&disk->dirty), now);
}

/* They are older than what is dirty, so they go first. */
static void release_held(struct disk *disk)
{
    while (!list_empty(&disk->held)) {
        struct list *newest = disk->held.prev;

        list_remove(newest);
        list_prepend(&disk->dirty, newest);
    }
}

static void mark_refused(struct disk *disk, struct frame *frame, bool refused)
{
    disk->refused_pages = disk->refused_pages - frame->refused + refused;
    frame->refused = refused;
}

static void keep_for_retry(struct disk *disk, struct frame *frame, uint64_t now)
{
    if (list_empty(&disk->kept))
        disk->retry_ns = now + RETRY_PAUSE_NS;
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

static void land_write(struct disk *disk, struct frame *frame, const struct drive_io *run,
                       uint64_t now)
{
    struct frame *latest = frame->successor ? frame->successor : frame;

    if (run->error) {
        disk->quiet_ns = now + QUIET_NS;
        mark_refused(disk, latest, true);
    }
    if (run->error && !run->next)
        keep_for_retry(disk, latest, now);
    else if (run->error || frame->successor)
        queue_frame(disk, latest);
    if (frame->successor || !run->error)
        release_frame(disk, frame);
}

/* Running */

static void on_drive_done(struct drive_io *io)
{
    list_append(&container_of(io, struct frame, io)->disk->landed, &io->link);
}

static void count_landing(struct disk *disk, const struct drive_io *run)
{
    if (run->error)
        disk->status.error = run->error;
    if (run->write) {
        disk->flying_writes--;
        disk->status.writes++;
        disk->status.write_errors += run->error != 0;
    } else {
        disk->flying_reads--;
        disk->status.reads++;
        disk->status.read_errors += run->error != 0;
    }
}

static bool take_landed(struct disk *disk, uint64_t now)
{
    if (list_empty(&disk->landed))
        return false;

    struct frame *first = container_of(list_pop(&disk->landed), struct frame, io.link);

    list_remove(&first->link);
    count_landing(disk, &first->io);
    if (first->io.write)
        release_held(disk);
    /* The chain outlasts the callbacks, as only a later step can send these frames again. */
    for (struct frame *frame = first; frame; frame = next_in_run(frame)) {
        frame->flying = false;
        if (first->io.write)
            land_write(disk, frame, &first->io, now);
        else
            land_read(disk, frame, &first->io);
    }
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
    request->alone = false;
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
    struct list *lists[] = {
        &disk->writes, &disk->new_reads, &disk->missed_reads, &disk->spare_readers, &disk->spare,
        &disk->dirty,  &disk->kept,      &disk->flying,       &disk->landed,        &disk->held};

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
        frame->io.write = i >= READ_FRAMES;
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
