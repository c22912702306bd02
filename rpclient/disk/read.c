#include "rpclient/disk/read.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    GAP_PAGES = 2,                /* unwanted ones in a row that a read may pass through */
    LOOK_AHEAD = 2 * DRIVE_PARTS, /* queued reads that are searched for neighbours */
};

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

struct disk_request *disk_read_detach(struct frame *frame)
{
    struct disk_request *request = frame->reader;

    if (request)
        request->slot = NULL;
    frame->reader = NULL;
    return request;
}

/* These look in the buffer at once, even if every frame for reading is stuck on the drive. */
bool disk_read_take_new(struct disk *disk)
{
    if (list_empty(&disk->new_reads))
        return false;

    struct disk_request *request = disk_first_request(&disk->new_reads);
    const struct frame *buffered = frame_find_buffered(disk, request->page);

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
            !frame_find_buffered(disk, request->page))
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
    struct frame *frame = frame_pop(&disk->spare_readers);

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
    unsigned unclaimed = READ_FRAMES - DRIVE_DEPTH - (disk->busy_readers - disk->reads_in_flight);
    int room = (int)min_u64(unclaimed, DRIVE_PARTS - 1);

    if (!oldest->alone)
        find_nearby_reads(disk, centre);

    int before = read_reach(centre, -1, room), after = read_reach(centre, 1, room - before);

    for (int i = -before; i <= after; i++)
        run[count++] = frame_for_read(disk, oldest->page + (uint32_t)i, centre[i]);
    disk->reads_in_flight++;
    frame_send_run(disk, run, count, now);
}

bool disk_read_take_missed(struct disk *disk, uint64_t now)
{
    if (list_empty(&disk->missed_reads) || disk->reads_in_flight == DRIVE_DEPTH)
        return false;

    struct disk_request *request = disk_first_request(&disk->missed_reads);
    const struct frame *buffered = frame_find_buffered(disk, request->page);

    if (buffered) {
        list_remove(&request->link);
        answer_read(request, buffered);
    } else {
        send_read(disk, request, now);
    }
    return true;
}

void disk_read_complete(struct disk *disk, struct frame *frame, const struct drive_io *run)
{
    struct disk_request *request = disk_read_detach(frame);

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
void disk_read_restart(struct disk *disk, uint32_t page)
{
    list_for_each (at, &disk->in_flight) {
        struct frame *frame = container_of(at, struct frame, link);

        if (frame->io.write)
            continue;
        while (frame && frame->page < page)
            frame = frame_next_in_run(frame);
        if (frame && frame->reader && frame->page == page)
            list_append(&disk->new_reads, &disk_read_detach(frame)->link);
    }
}
