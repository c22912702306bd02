#include "tests/unit/capture.h"

static void transmit(struct io *io, const struct path *path, const uint8_t *bytes, size_t size,
                     size_t segment)
{
    (void)io, (void)path, (void)segment;
    memcpy(captured.bytes, bytes, size);
    captured.size = size;
}

static struct io io = {.transmit = transmit};

struct capture captured;
struct batch capture_batch = {.io = &io};
const struct session_keys capture_keys = {"0123456789abcdef", "0123456789abcdef"};
