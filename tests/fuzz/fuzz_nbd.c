/*
 * Any bytes to an NBD session, in either phase, cut into pieces of any size. Once the input has
 * ended, the session must finish and give back every request.
 */
#include "rpclient/nbd/session.h"
#include "tests/fuzz/input.h"
#include "tests/unit/memory_layer.h"

#include <errno.h>

enum {
    DEVICE_BYTES = 2 << 20,
    BAD_PAGE = 3,
    OUTPUT_MAX_BYTES = 4 << 20, /* then the client leaves, which keeps a run short */
};

static struct pool_buffers buffers[2];
static struct nbd_export export;
static struct nbd_session session;

static bool feed(struct reader *input, size_t piece_bytes)
{
    struct iovec room = nbd_session_room(&session);

    if (room.iov_len == 0 || session.input_ended)
        return false;

    struct reader piece = input_take(input, min_u64(piece_bytes, room.iov_len));

    memcpy(room.iov_base, piece.at, piece.left);
    nbd_session_received(&session, piece.left);
    return true;
}

static size_t drain(size_t piece_bytes)
{
    static uint8_t sink[NBD_INPUT_BYTES];
    struct iovec parts[16];
    size_t count = nbd_session_gather(&session, parts, ARRAY_LEN(parts)), size = 0;

    for (size_t i = 0; i < count; i++) {
        size_t part_bytes = min_u64(parts[i].iov_len, piece_bytes - size);

        memcpy(sink + size, parts[i].iov_base, part_bytes);
        size += part_bytes;
    }
    if (size > 0)
        nbd_session_sent(&session, size);
    return size;
}

static bool work(struct memory_layer *memory)
{
    nbd_export_run(&export);

    bool worked = memory_layer_work(memory);

    nbd_export_run(&export);
    return worked;
}

static void converse(struct memory_layer *memory, struct reader *input)
{
    size_t in_bytes = 1 + (size_t)read_u8(input) * 16;
    size_t out_bytes = 1001 + (size_t)read_u8(input) * 250;
    size_t output_left = OUTPUT_MAX_BYTES >> read_u8(input) % 24;

    while (output_left > 0 && !nbd_session_finished(&session) && !session.queue.torn) {
        bool moved = feed(input, in_bytes);

        moved |= nbd_session_parse(&session);
        moved |= work(memory);

        size_t sent = drain(min_u64(out_bytes, output_left));

        output_left -= sent;
        fuzz_check(moved || sent > 0 || nbd_session_finished(&session) || session.queue.torn);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {.at = data, .left = size};
    bool negotiate = read_u8(&input) & 1;
    struct memory_layer memory;

    memory_layer_init(&memory, DEVICE_BYTES, 1);
    memory.pages[BAD_PAGE].error = -EIO;
    memory.pages[BAD_PAGE].good_results = read_u8(&input);
    nbd_export_init(&export, &memory.layer, DEVICE_BYTES, buffers, 1);
    nbd_session_open(&session, &export, negotiate);
    converse(&memory, &input);
    nbd_session_close(&session);
    for (bool moved = true; !nbd_session_reap(&session);) {
        fuzz_check(moved);

        unsigned active = session.queue.active;

        moved = work(&memory);
        nbd_session_reap(&session);
        moved |= session.queue.active < active;
    }
    fuzz_check(list_empty(&memory.queued));
    memory_layer_destroy(&memory);
    return 0;
}
