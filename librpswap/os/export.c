#include "librpswap/os/export.h"

#include "librpswap/os/clock.h"

#include <errno.h>
#include <inttypes.h>
#include <libnbd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>
#include <xxhash.h>

static int libnbd_error(int otherwise)
{
    return nbd_get_errno() > 0 ? -nbd_get_errno() : otherwise;
}

static const char *libnbd_reason(void)
{
    return nbd_get_error() ? nbd_get_error() : "the server has closed the connection";
}

static void finish(struct transfer *transfer, int error)
{
    transfer->error = error;
    list_move_to_end(transfer->finished, &transfer->link);
}

void export_end(struct export *export, int error, const char *reason)
{
    if (!export->nbd)
        return;
    export->error = problem_set(&export->ending, error, "%s", reason);
    nbd_close(export->nbd); /* which completes nothing */
    export->nbd = NULL;
    while (!list_empty(&export->in_flight))
        finish(container_of(export->in_flight.next, struct transfer, link), error);
}

int export_check(const struct export *export, struct problem *problem)
{
    if (export->nbd)
        return 0;
    return problem_set(problem, export->error, "the export is gone: %s", export->ending.text);
}

static void notice_end(struct export *export)
{
    if (nbd_aio_is_dead(export->nbd))
        export_end(export, libnbd_error(-ENOTCONN), libnbd_reason());
    else if (nbd_aio_is_closed(export->nbd))
        export_end(export, -ENOTCONN, "the server has closed the connection");
}

struct pollfd export_pollfd(const struct export *export)
{
    if (!export->nbd)
        return (struct pollfd){.fd = -1};

    unsigned direction = nbd_aio_get_direction(export->nbd);

    return (struct pollfd){.fd = export->fd,
                           .events =
                               (short)((direction & LIBNBD_AIO_DIRECTION_READ ? POLLIN : 0) |
                                       (direction & LIBNBD_AIO_DIRECTION_WRITE ? POLLOUT : 0))};
}

void export_serve(struct export *export, short events)
{
    short wanted = export_pollfd(export).events;

    if (events & POLLNVAL)
        export_end(export, -EBADF, "the program has closed the library's socket");
    if (!events || !export->nbd)
        return;
    if ((wanted & POLLIN) && (events & ~POLLOUT))
        nbd_aio_notify_read(export->nbd);
    else if (wanted & POLLOUT)
        nbd_aio_notify_write(export->nbd);
    notice_end(export);
}

static void serve_once(struct export *export, uint64_t deadline)
{
    struct pollfd watched = export_pollfd(export);
    struct timespec patience = clock_timespec(excess(deadline, clock_now()));

    if (ppoll(&watched, 1, &patience, NULL) == 0)
        export_end(export, -ETIMEDOUT, "the server does not answer");
    export_serve(export, watched.revents);
}

static int connect_to(struct export *export, const char *uri, struct problem *problem)
{
    uint64_t deadline = clock_now() + export->timeout_ns;

    nbd_set_uri_allow_local_file(export->nbd, true);        /* for TLS keys */
    nbd_set_pread_initialize(export->nbd, false);           /* each page is checked as it arrives */
    nbd_set_request_structured_replies(export->nbd, false); /* those can interleave */
    if (nbd_aio_connect_uri(export->nbd, uri) < 0)
        export_end(export, libnbd_error(-EINVAL), libnbd_reason());
    while (export->nbd && !nbd_aio_is_ready(export->nbd)) {
        export->fd = nbd_aio_get_fd(export->nbd); /* each of a host's addresses gets its own */
        serve_once(export, deadline);
    }
    if (!export->nbd)
        return problem_set(problem, export->error, "cannot connect to '%s': %s", uri,
                           export->ending.text);
    export->fd = nbd_aio_get_fd(export->nbd);
    return 0;
}

static int inspect(struct export *export, const char *uri, struct problem *problem)
{
    int64_t size_bytes = nbd_get_size(export->nbd);
    int64_t least_bytes = nbd_get_block_size(export->nbd, LIBNBD_SIZE_MINIMUM);
    int64_t most_bytes = nbd_get_block_size(export->nbd, LIBNBD_SIZE_MAXIMUM);

    if (nbd_is_read_only(export->nbd))
        return problem_set(problem, -EROFS, "the export '%s' is read-only", uri);
    if (least_bytes > PAGE_BYTES ||
        (most_bytes > 0 && most_bytes < TRANSFER_PAGES_MAX * PAGE_BYTES))
        return problem_set(problem, -EOPNOTSUPP,
                           "the export '%s' takes requests of %" PRId64 " to %" PRId64
                           " bytes, and must take those of 4 to 128 KiB",
                           uri, least_bytes, most_bytes);
    export->page_count =
        size_bytes < 0 ? 0 : (uint32_t)min_u64((uint64_t)size_bytes / PAGE_BYTES, UINT32_MAX);
    export->can_trim = nbd_can_trim(export->nbd) > 0;
    return 0;
}

int export_open(struct export *export, const char *uri, uint64_t timeout_ns,
                struct problem *problem)
{
    list_init(&export->in_flight);
    export->timeout_ns = timeout_ns;
    export->nbd = nbd_create();
    if (!export->nbd)
        return problem_set(problem, libnbd_error(-ENOMEM), "%s", libnbd_reason());

    int error = connect_to(export, uri, problem);

    return error ? error : inspect(export, uri, problem);
}

void export_close(struct export *export)
{
    if (export->nbd)
        nbd_aio_disconnect(export->nbd, 0); /* a courtesy, which is not worth waiting for */
    export_end(export, -ENOTCONN, "the region has been unmapped");
}

void export_disown(struct export *export)
{
    /* The handle's lock may be held by a thread that the child lacks. */
    if (export->nbd)
        close(export->fd);
}

static int on_completion(void *context, int *error)
{
    struct transfer *transfer = context;

    if (!*error && transfer->received)
        transfer->received(transfer->context, transfer);
    finish(transfer, -*error);
    return 1; /* libnbd may forget it */
}

static int64_t send_request(struct nbd_handle *nbd, struct transfer *transfer)
{
    nbd_completion_callback completion = {.callback = on_completion, .user_data = transfer};
    uint64_t size = bytes_of_pages(transfer->span.count);
    uint64_t offset = bytes_of_pages(transfer->span.first);

    switch (transfer->kind) {
    case TRANSFER_READ:
        return nbd_aio_pread(nbd, transfer->bytes, size, offset, completion, 0);
    case TRANSFER_WRITE:
        return nbd_aio_pwrite(nbd, transfer->bytes, size, offset, completion, 0);
    default:
        return nbd_aio_trim(nbd, size, offset, completion, 0);
    }
}

void export_start(struct export *export, struct transfer *transfer)
{
    list_append(&export->in_flight, &transfer->link);
    if (!export->nbd)
        finish(transfer, export->error);
    else if (send_request(export->nbd, transfer) < 0)
        finish(transfer, libnbd_error(-EIO));
    if (export->nbd)
        notice_end(export);
}

int export_drain(struct export *export)
{
    uint64_t deadline = clock_now() + export->timeout_ns;

    while (!list_empty(&export->in_flight))
        serve_once(export, deadline);
    return export->error;
}

int export_perform(struct export *export, enum transfer_kind kind, struct span span, uint8_t *bytes)
{
    struct list finished;
    struct transfer transfer = {.kind = kind, .span = span, .bytes = bytes, .finished = &finished};

    list_init(&finished);
    export_start(export, &transfer);
    export_drain(export);
    return transfer.error;
}

uint64_t export_identity(const struct export *export)
{
    struct {
        struct sockaddr_storage address;
        struct ucred process; /* the name of a unix socket may be relative */
    } server;
    socklen_t address_bytes = sizeof(server.address), process_bytes = sizeof(server.process);
    char *name = nbd_get_export_name(export->nbd);
    uint64_t hash = name ? XXH3_64bits(name, strlen(name)) : 0;

    free(name);
    memset(&server, 0, sizeof(server));
    getpeername(export->fd, (struct sockaddr *)&server.address, &address_bytes);
    getsockopt(export->fd, SOL_SOCKET, SO_PEERCRED, &server.process, &process_bytes);
    return XXH3_64bits_withSeed(&server, sizeof(server), hash);
}
