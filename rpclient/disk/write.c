#include "rpclient/disk/write.h"

#include "base/checkpoint.h"
#include "rpclient/disk/read.h"

#include <string.h>

#define RETRY_PAUSE_NS (250 * MILLISECOND)
/* A drive that fails now and then is failing, and must not be called well in between. */
#define QUIET_NS (2 * SECOND)

static void queue_frame(struct disk *disk, struct frame *frame)
{
    frame->queued = true;
    list_append(&disk->dirty, &frame->link);
}

static uint64_t *label_of(const struct disk *disk, const struct frame *frame)
{
    return &disk->labels[frame - &disk->frames[READ_FRAMES]];
}

/* The page, under a checksum that is not 0. */
static uint64_t label_for(uint32_t page)
{
    return (checksum(&page, sizeof(page), 0) | 1) << 32 | page;
}

static void set_label(struct disk *disk, const struct frame *frame, uint64_t label)
{
    store_fence();
    *label_of(disk, frame) = label;
    store_fence();
}

static void occupy(struct disk *disk, struct frame *frame, uint32_t page)
{
    list_remove(&frame->link);
    frame->page = page;
    list_append(&disk->buckets[page % BUCKETS], &frame->bucket_link);
    disk->status.buffered_pages++;
}

/* A damaged frame is dropped. What the drive has of its page then fails to open. */
void disk_write_recover(struct disk *disk, struct frame *frame)
{
    uint64_t label = *label_of(disk, frame);
    uint32_t page = (uint32_t)label;

    if (label == 0)
        return;
    if (label != label_for(page) || page >= disk->pages || frame_find_buffered(disk, page) ||
        frame->io.buffer[0] == 0 || frame->io.buffer[0] > PAGE_UNITS) {
        set_label(disk, frame, 0);
        return;
    }
    occupy(disk, frame, page);
    queue_frame(disk, frame);
}

/* Returns NULL when the buffer has no room. */
static struct frame *frame_for_write(struct disk *disk, uint32_t page)
{
    struct frame *earlier = frame_find_buffered(disk, page);

    if (earlier && !earlier->in_flight)
        return earlier;
    if (list_empty(&disk->spare))
        return NULL;

    struct frame *frame = frame_first(&disk->spare);

    occupy(disk, frame, page);
    if (earlier) {
        set_label(disk, earlier, 0);
        list_remove(&earlier->bucket_link);
        earlier->successor = frame;
    } else {
        queue_frame(disk, frame);
    }
    return frame;
}

bool disk_write_take(struct disk *disk)
{
    if (list_empty(&disk->writes))
        return false;

    struct disk_request *request = disk_first_request(&disk->writes);
    struct frame *frame = frame_for_write(disk, request->page);

    if (!frame)
        return false;
    frame->io.buffer[0] = request->units;
    memcpy(frame->io.buffer + LENGTH_BYTES, request->sealed, sealed_bytes(request->units));
    set_label(disk, frame, label_for(request->page));
    disk_read_restart(disk, request->page);
    list_remove(&request->link);
    request->done(request, 0);
    return true;
}

static struct frame *find_mergeable(struct disk *disk, uint32_t page)
{
    struct frame *frame = frame_find_buffered(disk, page);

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

/* A run that continues one in flight is likely a slice of a batch, with more to come. */
static bool may_grow(struct disk *disk, const struct frame *first, unsigned count)
{
    const struct frame *before = frame_find_buffered(disk, first->page - 1);
    const struct frame *after = frame_find_buffered(disk, first->page + count);

    return count < DRIVE_PARTS && !first->refused &&
           ((before && before->in_flight) || (after && after->in_flight));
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
    disk->writes_in_flight++;
    frame_send_run(disk, run, count, now);
}

void disk_write_send(struct disk *disk, uint64_t now)
{
    while (now >= disk->retry_ns && !list_empty(&disk->kept))
        queue_frame(disk, frame_pop(&disk->kept));
    while (disk->writes_in_flight < DRIVE_DEPTH && !list_empty(&disk->dirty))
        send_or_hold(disk, frame_first(&disk->dirty), now);
}

/* They are older than what is dirty, so they go first. */
void disk_write_release_held(struct disk *disk)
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
    set_label(disk, frame, 0);
    mark_refused(disk, frame, false);
    frame->successor = NULL;
    list_remove(&frame->bucket_link);
    list_prepend(&disk->spare, &frame->link);
    disk->status.buffered_pages--;
}

void disk_write_complete(struct disk *disk, struct frame *frame, const struct drive_io *run,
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
