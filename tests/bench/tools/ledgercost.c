/*
 * The processor time that the NBD server and its client take together for a 4 KiB request, over a
 * layer that does nothing. Prints nanoseconds without a ledger, and with one.
 *
 *   ledgercost read|write DEPTH
 */
#include "rpclient/nbd/protocol.h"
#include "rpclient/nbd/server.h"

#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <time.h>

enum {
    DEPTH_MAX = 32,
    SLICES = 100, /* the two servers take turns, so that both meet the same noise */
    SLICE_REQUESTS = 512,
};

struct contestant {
    struct event_base *base;
    struct nbd_server *server;
    int fd;
    uint64_t spent_ns;
};

static struct list queued;
static uint8_t requests[DEPTH_MAX * (NBD_REQUEST_BYTES + PAGE_BYTES)], replies[sizeof(requests)];
static size_t request_bytes, reply_bytes;

static void require(bool holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "ledgercost: %s\n", what);
        exit(1);
    }
}

static void submit(struct layer *layer, struct page_io *io)
{
    (void)layer;
    list_append(&queued, &io->link);
}

static void start(struct contestant *contestant, void *ledger)
{
    static struct layer layer = {.submit = submit};
    struct nbd_server_config config = {.layer = &layer,
                                       .size_bytes = MIB,
                                       .connections_max = 1,
                                       .patience_ns = 3600 * SECOND,
                                       .ledger = ledger};
    int ends[2] = {-1, -1};

    *contestant = (struct contestant){.base = event_base_new()};
    require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0 &&
                nbd_server_new(contestant->base, &config, &contestant->server) == 0 &&
                nbd_server_adopt(contestant->server, ends[0], false) == 0,
            "cannot start a server");
    contestant->fd = ends[1];
}

static void make_batch(bool writing, unsigned depth)
{
    static const uint8_t page[PAGE_BYTES];
    struct writer out = {.at = requests, .left = sizeof(requests)};

    for (uint64_t i = 0; i < depth; i++) {
        write_u32(&out, NBD_MAGIC_REQUEST);
        write_u16(&out, 0);
        write_u16(&out, writing ? NBD_WRITE : NBD_READ);
        write_u64(&out, i);
        write_u64(&out, i * PAGE_BYTES);
        write_u32(&out, PAGE_BYTES);
        write_bytes(&out, page, writing ? PAGE_BYTES : 0);
    }
    request_bytes = sizeof(requests) - out.left;
    reply_bytes = (size_t)depth * (writing ? NBD_REPLY_BYTES : NBD_REPLY_BYTES + PAGE_BYTES);
}

static void run_batch(struct contestant *contestant)
{
    require(send(contestant->fd, requests, request_bytes, 0) == (ssize_t)request_bytes,
            "the socket is too small");
    for (size_t left = reply_bytes; left > 0;) {
        event_base_loop(contestant->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
        while (!list_empty(&queued)) {
            struct page_io *io = container_of(list_pop(&queued), struct page_io, link);

            io->done(io, 0);
        }
        nbd_server_turn(contestant->server);

        ssize_t size = recv(contestant->fd, replies, left, 0);

        require(size != 0, "the server hung up");
        left -= size > 0 ? (size_t)size : 0;
    }
}

static uint64_t processor_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static void run_slice(struct contestant *contestant, unsigned batches)
{
    uint64_t start_ns = processor_ns();

    while (batches-- > 0)
        run_batch(contestant);
    contestant->spent_ns += processor_ns() - start_ns;
}

int main(int argc, char **argv)
{
    unsigned depth = argc == 3 ? (unsigned)strtoul(argv[2], NULL, 10) : 0;
    void *ledger = mmap(NULL, nbd_ledger_bytes(), PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    struct contestant plain, recorded;

    require(depth >= 1 && depth <= DEPTH_MAX, "usage: ledgercost read|write DEPTH");
    require(ledger != MAP_FAILED, "out of memory");
    list_init(&queued);
    make_batch(strcmp(argv[1], "write") == 0, depth);
    start(&plain, NULL);
    start(&recorded, ledger);

    unsigned batches = SLICE_REQUESTS / depth;
    double count = (double)SLICES * batches * depth;

    for (unsigned slice = 0; slice < SLICES; slice++) {
        run_slice(&plain, batches);
        run_slice(&recorded, batches);
    }
    printf("%.0f %.0f\n", (double)plain.spent_ns / count, (double)recorded.spent_ns / count);
    return 0;
}
