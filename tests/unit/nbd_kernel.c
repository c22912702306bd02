#include "tests/unit/nbd_kernel.h"

#include <errno.h>
#include <sys/socket.h>

enum {
    RECORDED_PAGES = 512,
};

void kernel_init(struct kernel *kernel, int fd, uint64_t seed)
{
    memset(kernel, 0, sizeof(*kernel));
    kernel->fd = fd;
    kernel->rng.state = seed;
}

static void mark(bool *pages, const struct nbd_command *command, bool value)
{
    memset(pages + command->offset / PAGE_BYTES, value, command->length / PAGE_BYTES);
}

static size_t piece_of(struct kernel *kernel, size_t size)
{
    return rng_chance(&kernel->rng, 80) ? size : rng_range(&kernel->rng, 1, size);
}

static size_t count_moved(struct kernel *kernel, ssize_t size)
{
    if (size < 0 && errno == EAGAIN)
        return 0;
    if (size <= 0)
        fail_msg("the server hung up");
    kernel->moved_bytes += (size_t)size;
    return (size_t)size;
}

/* Requests */

static void issue(struct kernel *kernel, struct nbd_command command)
{
    unsigned tag = 0;

    while (kernel->requests[tag].command.cookie)
        tag++;
    command.cookie = ++kernel->issued * KERNEL_TAGS + tag;
    kernel->requests[tag] = (struct kernel_request){.command = command};
    kernel->sending = &kernel->requests[tag];
    kernel->sent_bytes = 0;
    kernel->outstanding++;
    rig_encode(&command, kernel->request_header);
    mark(kernel->busy, &command, true);
    if (command.type == NBD_READ)
        return;
    mark(kernel->unknown, &command, false);
    /* Blocks of equal bytes must not be taken for each other. */
    if (command.type == NBD_WRITE && rng_chance(&kernel->rng, 90))
        rng_fill(&kernel->rng, kernel->model + command.offset, command.length);
    else
        memset(kernel->model + command.offset, 0, command.length);
}

static uint64_t random_pages(struct rng *rng)
{
    if (rng_below(rng, 300) == 0)
        return rng_range(rng, RECORDED_PAGES - 2, RECORDED_PAGES + 4);
    return rng_chance(rng, 80) ? 1 : rng_range(rng, 2, 12);
}

static void issue_at_random(struct kernel *kernel)
{
    static const uint16_t types[] = {NBD_READ,  NBD_READ, NBD_READ,         NBD_WRITE, NBD_WRITE,
                                     NBD_WRITE, NBD_TRIM, NBD_WRITE_ZEROES, NBD_FLUSH};
    struct rng *rng = &kernel->rng;
    uint64_t pages = random_pages(rng);
    /* Small requests keep to the first quarter, so that large ones find room. */
    uint64_t first =
        rng_below(rng, pages < RECORDED_PAGES / 2 ? KERNEL_PAGES / 4 : KERNEL_PAGES - pages);
    struct nbd_command command = {.type = types[rng_below(rng, ARRAY_LEN(types))],
                                  .flags = rng_chance(rng, 10) ? NBD_FUA : 0};

    if (command.type != NBD_FLUSH) {
        command.offset = first * PAGE_BYTES;
        command.length = (uint32_t)(pages * PAGE_BYTES);
    }
    if (!memchr(kernel->busy + first, true, pages))
        issue(kernel, command);
}

void kernel_read_everything(struct kernel *kernel)
{
    issue(kernel, (struct nbd_command){.type = NBD_READ, .length = KERNEL_BYTES});
}

static bool send_some(struct kernel *kernel)
{
    const struct nbd_command *command = &kernel->sending->command;
    size_t total = NBD_REQUEST_BYTES + (command->type == NBD_WRITE ? command->length : 0);
    size_t at = kernel->sent_bytes;
    bool in_header = at < NBD_REQUEST_BYTES;
    const uint8_t *bytes = in_header ? kernel->request_header + at
                                     : kernel->model + command->offset + at - NBD_REQUEST_BYTES;
    size_t size = piece_of(kernel, (in_header ? NBD_REQUEST_BYTES : total) - at);

    kernel->sent_bytes += count_moved(kernel, send(kernel->fd, bytes, size, MSG_NOSIGNAL));
    if (kernel->sent_bytes == total)
        kernel->sending = NULL;
    return kernel->sent_bytes > at;
}

/* Replies */

static void finish(struct kernel *kernel, struct kernel_request *request)
{
    mark(kernel->busy, &request->command, false);
    request->command.cookie = 0;
    kernel->reading = NULL;
    kernel->received_bytes = 0;
    kernel->outstanding--;
}

static void take_reply(struct kernel *kernel)
{
    struct nbd_reply reply = rig_decode(kernel->reply_header);
    struct kernel_request *request = &kernel->requests[reply.cookie % KERNEL_TAGS];

    assert_true(reply.cookie != 0 && reply.cookie == request->command.cookie);
    assert_true(request != kernel->sending);
    if (reply.error) {
        assert_true(request->may_fail);
        assert_int_equal(reply.error, NBD_EIO);
        mark(kernel->unknown, &request->command, true);
        kernel->failed++;
    }
    kernel->received_bytes = 0;
    if (request->command.type == NBD_READ)
        kernel->reading = request;
    else
        finish(kernel, request);
}

static size_t receive_into(struct kernel *kernel, uint8_t *bytes, size_t wanted)
{
    size_t size = count_moved(kernel, recv(kernel->fd, bytes, piece_of(kernel, wanted), 0));

    kernel->received_bytes += size;
    return size;
}

static bool receive_header(struct kernel *kernel)
{
    size_t at = kernel->received_bytes;
    size_t size = receive_into(kernel, kernel->reply_header + at, NBD_REPLY_BYTES - at);

    if (kernel->received_bytes == NBD_REPLY_BYTES)
        take_reply(kernel);
    return size > 0;
}

static bool receive_data(struct kernel *kernel)
{
    uint8_t bytes[PAGE_BYTES];
    uint64_t at = kernel->reading->command.offset + kernel->received_bytes;
    size_t size = receive_into(kernel, bytes, PAGE_BYTES - at % PAGE_BYTES);

    if (!kernel->unknown[at / PAGE_BYTES])
        assert_int_equal(memcmp(bytes, kernel->model + at, size), 0);
    if (kernel->received_bytes == kernel->reading->command.length)
        finish(kernel, kernel->reading);
    return size > 0;
}

bool kernel_step(struct kernel *kernel)
{
    uint64_t moved_bytes = kernel->moved_bytes;

    for (unsigned left = 1 + rng_below(&kernel->rng, 32); left > 0; left--) {
        while (!kernel->sending && kernel->outstanding < kernel->depth)
            issue_at_random(kernel);
        if (!kernel->sending || !send_some(kernel))
            break;
    }
    for (unsigned left = 1 + rng_below(&kernel->rng, 32); left > 0; left--) {
        if (!(kernel->reading ? receive_data(kernel) : receive_header(kernel)))
            break;
    }
    return kernel->moved_bytes > moved_bytes;
}

bool kernel_note_takeover(struct kernel *kernel)
{
    bool may_fault = true;

    for (struct kernel_request *at = kernel->requests; at < kernel->requests + KERNEL_TAGS; at++) {
        at->may_fail =
            at->command.type == NBD_WRITE && at->command.length > RECORDED_PAGES * PAGE_BYTES;
        may_fault &= !(at->command.cookie && at->saw_fault);
    }
    for (size_t tag = 0; may_fault && tag < KERNEL_TAGS; tag++)
        kernel->requests[tag].saw_fault = true;
    return may_fault;
}
