/*
 * replay TRACE URI: makes a trace's requests of an NBD server, and prints the seconds that they
 * took, the pages that were read or written, and the mean microseconds that a read waited.
 *
 * Requests that arrived together are sent together, with neighbouring pages merged as the block
 * layer had them. The next group follows as soon as all are answered. A page compresses about as
 * its original did, and each one that is read is checked.
 */
#include "base/trace.h"
#include "tests/bench/draw.h"
#include "tests/bench/rig.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libnbd.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

enum {
    REQUEST_PAGES = 32, /* the kernel's default for an NBD device */
    GROUP_PAGES = 512,
};

/* What a page holds: a stamp that no other has, noise up to `packed_bytes`, and then zeros. */
struct content {
    uint64_t stamp;
    uint16_t packed_bytes;
};

static struct nbd_handle *nbd;
static struct content *contents;
static uint8_t noise[PAGE_BYTES];

static struct trace_record group[GROUP_PAGES];
static uint8_t buffers[GROUP_PAGES][PAGE_BYTES];
static unsigned group_pages;

static uint64_t stamps, pages_moved, reads, read_wait_ns, sent_ns;

static void must(bool worked)
{
    if (!worked)
        rig_fail("NBD", nbd_get_error());
}

static void render(struct content content, uint8_t page[PAGE_BYTES])
{
    memcpy(page, noise, content.packed_bytes);
    memset(page + content.packed_bytes, 0, PAGE_BYTES - content.packed_bytes);
    memcpy(page, &content.stamp, sizeof(content.stamp));
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libnbd's signature */
static int on_answer(void *record, int *error)
{
    if (*error)
        rig_fail("a request failed", strerror(*error));
    if (((const struct trace_record *)record)->kind == TRACE_READ) {
        reads++;
        read_wait_ns += shell_now() - sent_ns;
    }
    return 1;
}

static void send_request(unsigned first, unsigned pages)
{
    nbd_completion_callback done = {.callback = on_answer, .user_data = &group[first]};
    uint64_t offset = (uint64_t)group[first].page * PAGE_BYTES;
    size_t size = (size_t)pages * PAGE_BYTES;

    if (group[first].kind == TRACE_READ)
        must(nbd_aio_pread(nbd, buffers[first], size, offset, done, 0) > 0);
    else if (group[first].kind == TRACE_WRITE)
        must(nbd_aio_pwrite(nbd, buffers[first], size, offset, done, 0) > 0);
    else if (group[first].kind == TRACE_DISCARD)
        must(nbd_aio_trim(nbd, size, offset, done, 0) > 0);
    else
        must(nbd_aio_flush(nbd, done, 0) > 0);
}

static unsigned neighbours_from(unsigned first)
{
    unsigned pages = 1;

    while (first + pages < group_pages && pages < REQUEST_PAGES &&
           group[first + pages].kind == group[first].kind &&
           group[first + pages].page == group[first].page + pages)
        pages++;
    return pages;
}

/* A page that the trace has not written, or has discarded, may hold anything. */
static void check_read(unsigned index)
{
    struct content content = contents[group[index].page];
    uint8_t expected[PAGE_BYTES];

    render(content, expected);
    if (content.stamp && memcmp(buffers[index], expected, PAGE_BYTES) != 0)
        rig_fail("a read", "it did not return what was written");
}

static void run_group(void)
{
    sent_ns = shell_now();
    for (unsigned first = 0, pages; first < group_pages; first += pages) {
        pages = neighbours_from(first);
        send_request(first, pages);
    }
    while (nbd_aio_in_flight(nbd) > 0)
        must(nbd_poll(nbd, -1) >= 0);
    for (unsigned i = 0; i < group_pages; i++)
        if (group[i].kind == TRACE_READ)
            check_read(i);
    group_pages = 0;
}

/* NBD does not order the requests that are in flight together. */
static bool conflicts(const struct trace_record *record)
{
    for (unsigned i = 0; i < group_pages; i++)
        if (group[i].page == record->page)
            return true;
    return false;
}

static void add(const struct trace_record *record)
{
    struct content *content = &contents[record->page];

    if (!record->together || group_pages == GROUP_PAGES || conflicts(record))
        run_group();
    if (record->kind == TRACE_DISCARD)
        *content = (struct content){0};
    if (record->kind == TRACE_WRITE) {
        *content = (struct content){record->packed_bytes ? ++stamps : 0, record->packed_bytes};
        render(*content, buffers[group_pages]);
    }
    pages_moved += record->kind == TRACE_READ || record->kind == TRACE_WRITE;
    group[group_pages++] = *record;
}

static void replay(struct reader *trace, struct trace_coder *coder)
{
    for (struct trace_record record;;) {
        if (trace_read(trace, coder, &record) < 0 || record.kind == TRACE_GAP)
            rig_fail("the trace", "it is not whole");
        if (record.kind == TRACE_END)
            break;
        if (!record.failed)
            add(&record);
    }
    run_group();
}

static struct reader map_file(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct stat file;

    if (fd < 0 || fstat(fd, &file) < 0)
        rig_fail(path, strerror(errno));

    void *bytes = mmap(NULL, (size_t)file.st_size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fd, 0);

    if (bytes == MAP_FAILED)
        rig_fail(path, strerror(errno));
    return (struct reader){.at = bytes, .left = (size_t)file.st_size};
}

int main(int argc, char **argv)
{
    struct trace_coder coder;

    if (argc != 3)
        rig_fail("usage", "replay TRACE URI");

    struct reader trace = map_file(argv[1]);

    if (trace_read_header(&trace, &coder) < 0)
        rig_fail(argv[1], "it is not a trace");
    contents = calloc(coder.device_pages, sizeof(*contents));
    if (!contents)
        rig_fail(argv[1], "out of memory");
    for (size_t i = 0; i < sizeof(noise); i++)
        noise[i] = (uint8_t)draw(i);
    nbd = nbd_create();
    /* The kernel takes only simple replies. */
    must(nbd && nbd_set_request_structured_replies(nbd, false) == 0 &&
         nbd_connect_uri(nbd, argv[2]) == 0);

    uint64_t began_ns = shell_now();

    stamps = began_ns; /* so that no earlier replay's page passes the check */
    replay(&trace, &coder);
    printf("%.6f %" PRIu64 " %.1f\n", (double)(shell_now() - began_ns) / SECOND, pages_moved,
           (double)read_wait_ns / MICROSECOND / (double)max_u64(reads, 1));
    must(nbd_shutdown(nbd, 0) == 0);
    nbd_close(nbd);
    free(contents);
    return EXIT_SUCCESS;
}
