#include "rpclient/admin/trace.h"

#include "base/trace.h"
#include "common/net/unix_socket.h"
#include "common/shell.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define PATIENCE (10 * SECOND) /* for a reader to connect, or to take any more */

enum {
    RING_NOTES = 12288,     /* about 1 MiB */
    CHUNK_BYTES = 32 << 10, /* bounds the work of one tick */
    TICK_US = 4000,
};

enum tracer_state {
    TRACER_OFF,
    TRACER_OFFERED, /* the reader has yet to connect */
    TRACER_RECORDING,
    TRACER_DRAINING,  /* the ring's last notes go to the reader */
    TRACER_ENDING,    /* the end record does */
    TRACER_ABANDONED, /* the reader is gone, but the layer below may still hold notes */
};

/* It goes down in the request's place, which is how the completion is seen. */
struct note {
    struct page_io io;
    struct page_io *request; /* NULL once it has completed */
    struct tracer *tracer;
    uint64_t time_ns;
    uint32_t dropped_before;
    bool together, failed;
};

struct recording {
    uint64_t start_ns, progress_ns;
    uint64_t head, tail; /* notes taken, and notes encoded */
    uint32_t dropped;    /* since the last note */
    bool together;       /* nothing has completed since the last note */
    struct trace_coder coder;
    size_t chunk_bytes, sent_bytes;
    uint8_t chunk[CHUNK_BYTES];
    struct note ring[RING_NOTES];
};

struct tracer {
    struct layer layer, *below;
    enum tracer_state state;
    uint32_t device_pages;
    struct event *tick;
    struct unix_listener door; /* while OFFERED */
    int fd;                    /* the reader, or -1 */
    struct recording recording;
};

/* The paging path. */

static void on_done(struct page_io *io, int error)
{
    struct note *note = container_of(io, struct note, io);
    struct page_io *request = note->request;

    note->request = NULL;
    note->failed = error != 0;
    note->tracer->recording.together = false;
    request->packed_bytes = io->packed_bytes;
    request->done(request, error);
}

static struct page_io *take_note(struct tracer *tracer, struct page_io *io)
{
    struct recording *recording = &tracer->recording;

    if (recording->head - recording->tail == RING_NOTES) {
        recording->dropped += recording->dropped < UINT32_MAX;
        return io;
    }
    struct note *note = &recording->ring[recording->head++ % RING_NOTES];

    *note = (struct note){.io = {.op = io->op, .page = io->page, .data = io->data, .done = on_done},
                          .request = io,
                          .tracer = tracer,
                          .time_ns = shell_now(),
                          .dropped_before = recording->dropped,
                          .together = recording->together};
    recording->dropped = 0;
    recording->together = true;
    return &note->io;
}

static void on_submit(struct layer *layer, struct page_io *io)
{
    struct tracer *tracer = container_of(layer, struct tracer, layer);

    if (tracer->state == TRACER_RECORDING)
        io = take_note(tracer, io);
    tracer->below->submit(tracer->below, io);
}

static uint32_t on_next_used(struct layer *layer, uint32_t first, uint32_t end)
{
    struct tracer *tracer = container_of(layer, struct tracer, layer);

    return tracer->below->next_used(tracer->below, first, end);
}

/* Draining. */

/* The oldest note, if its request has completed. */
static const struct note *pop_note(struct recording *recording)
{
    const struct note *note = &recording->ring[recording->tail % RING_NOTES];

    if (recording->tail == recording->head || note->request)
        return NULL;
    recording->tail++;
    return note;
}

static void encode(struct recording *recording, struct writer *writer, uint32_t dropped_before,
                   uint64_t time_ns, struct trace_record record)
{
    record.time_us = (time_ns - recording->start_ns) / MICROSECOND;

    struct trace_record gap = {TRACE_GAP, .time_us = record.time_us, .dropped = dropped_before};

    if (dropped_before)
        trace_write(writer, &recording->coder, &gap);
    trace_write(writer, &recording->coder, &record);
}

static void fill_chunk(struct tracer *tracer, uint64_t now)
{
    static const enum trace_kind kinds[] = {[PAGE_READ] = TRACE_READ,
                                            [PAGE_WRITE] = TRACE_WRITE,
                                            [PAGE_DISCARD] = TRACE_DISCARD,
                                            [PAGE_FLUSH] = TRACE_FLUSH};
    struct recording *recording = &tracer->recording;
    struct writer writer = {.at = recording->chunk, .left = CHUNK_BYTES};
    const struct note *note;

    /* Room for a note and for the end, each with its gap. */
    while (writer.left / TRACE_RECORD_MAX_BYTES >= 4 && (note = pop_note(recording)))
        encode(recording, &writer, note->dropped_before, note->time_ns,
               (struct trace_record){kinds[note->io.op], note->together, note->failed,
                                     (uint16_t)min_u64(note->io.packed_bytes, PAGE_BYTES),
                                     .page = note->io.page});
    if (tracer->state == TRACER_DRAINING && recording->tail == recording->head) {
        encode(recording, &writer, recording->dropped, now,
               (struct trace_record){.kind = TRACE_END});
        tracer->state = TRACER_ENDING;
    }
    recording->chunk_bytes = CHUNK_BYTES - writer.left;
    recording->sent_bytes = 0;
}

static void hang_up(struct tracer *tracer)
{
    if (tracer->state == TRACER_OFFERED)
        unix_unlisten(&tracer->door);
    if (tracer->fd >= 0)
        close(tracer->fd);
    tracer->fd = -1;
    tracer->state = TRACER_ABANDONED;
}

static void send_chunk(struct tracer *tracer, uint64_t now)
{
    struct recording *recording = &tracer->recording;

    if (recording->sent_bytes == recording->chunk_bytes)
        fill_chunk(tracer, now);

    size_t size = recording->chunk_bytes - recording->sent_bytes;
    ssize_t sent =
        size ? send(tracer->fd, recording->chunk + recording->sent_bytes, size, MSG_NOSIGNAL) : 0;

    if (sent >= 0) {
        recording->sent_bytes += (size_t)sent;
        recording->progress_ns = now;
    }
    if (sent < 0 ? errno != EAGAIN : tracer->state == TRACER_ENDING && (size_t)sent == size)
        hang_up(tracer);
}

static bool is_stalled(const struct tracer *tracer, uint64_t now)
{
    return now - tracer->recording.progress_ns > PATIENCE;
}

static void await_reader(struct tracer *tracer, uint64_t now)
{
    struct recording *recording = &tracer->recording;
    struct writer writer = {.at = recording->chunk, .left = CHUNK_BYTES};

    tracer->fd = accept4(tracer->door.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (tracer->fd < 0) {
        if (is_stalled(tracer, now))
            hang_up(tracer);
        return;
    }
    unix_unlisten(&tracer->door);
    recording->coder.device_pages = tracer->device_pages;
    trace_write_header(&writer, &recording->coder);
    recording->chunk_bytes = TRACE_HEADER_BYTES;
    recording->start_ns = recording->progress_ns = now;
    tracer->state = TRACER_RECORDING;
}

static bool reader_wants_more(const struct tracer *tracer)
{
    char byte;

    return recv(tracer->fd, &byte, 1, 0) < 0 && errno == EAGAIN;
}

static void rest_when_idle(struct tracer *tracer)
{
    while (pop_note(&tracer->recording))
        continue;
    if (tracer->recording.tail != tracer->recording.head)
        return;
    event_del(tracer->tick);
    tracer->state = TRACER_OFF;
}

static void on_tick(evutil_socket_t fd, short what, void *user)
{
    struct tracer *tracer = user;
    uint64_t now = shell_now();

    (void)fd;
    (void)what;
    if (tracer->state == TRACER_OFFERED)
        await_reader(tracer, now);
    if (tracer->fd >= 0)
        send_chunk(tracer, now);
    if (tracer->state == TRACER_RECORDING &&
        (!reader_wants_more(tracer) || is_stalled(tracer, now)))
        tracer->state = TRACER_DRAINING;
    if (tracer->state == TRACER_ABANDONED)
        rest_when_idle(tracer);
}

int tracer_offer(struct tracer *tracer, const char *path, struct problem *problem)
{
    static const struct timeval period = {.tv_usec = TICK_US};
    uint64_t now = shell_now();

    /* A frozen reader is owed the rest of its trace only until another one comes. */
    if (tracer->state != TRACER_OFF && is_stalled(tracer, now)) {
        hang_up(tracer);
        rest_when_idle(tracer);
    }
    if (tracer->state != TRACER_OFF)
        return problem_set(problem, -EBUSY, "another trace is being recorded; end that one first");
    memset(&tracer->recording, 0, offsetof(struct recording, chunk));
    tracer->recording.progress_ns = now;

    int error = unix_listen(path, &tracer->door, problem);

    tracer->state = error ? TRACER_ABANDONED : TRACER_OFFERED;
    if (!error && event_add(tracer->tick, &period) < 0)
        error = problem_set(problem, -ENOMEM, "there is not enough memory for a trace");
    if (error) {
        hang_up(tracer);
        rest_when_idle(tracer);
    }
    return error;
}

struct tracer *tracer_new(struct event_base *base, struct layer *below, uint64_t device_bytes)
{
    struct tracer *tracer = calloc(1, sizeof(*tracer));

    if (!tracer)
        return NULL;
    tracer->layer = (struct layer){on_submit, on_next_used};
    tracer->below = below;
    tracer->device_pages = (uint32_t)(device_bytes / PAGE_BYTES);
    tracer->fd = -1;
    tracer->tick = event_new(base, -1, EV_PERSIST, on_tick, tracer);
    if (tracer->tick)
        return tracer;
    free(tracer);
    return NULL;
}

void tracer_free(struct tracer *tracer)
{
    if (!tracer)
        return;
    /* A client that stops ends its trace properly, as far as the socket has room. */
    if (tracer->state == TRACER_RECORDING)
        tracer->state = TRACER_DRAINING;
    for (unsigned i = 0; tracer->fd >= 0 && i < RING_NOTES / KIB; i++)
        send_chunk(tracer, shell_now());
    hang_up(tracer);
    event_free(tracer->tick);
    free(tracer);
}

struct layer *tracer_layer(struct tracer *tracer)
{
    return &tracer->layer;
}
