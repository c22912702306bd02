/* Any bytes as a control frame. What decodes must be printable, and survive a round trip. */
#include "tests/fuzz/input.h"

static void check_string(const char *string, size_t capacity)
{
    fuzz_check(strnlen(string, capacity) < capacity);
    for (; *string; string++)
        fuzz_check(*string >= ' ' && *string <= '~');
}

static void check_frame(const uint8_t *frame, size_t size)
{
    uint8_t first[CONTROL_MAX_BYTES], second[CONTROL_MAX_BYTES];
    struct message message;

    if (control_decode(frame, size, &message) < 0)
        return;
    check_string(message.name, sizeof(message.name));
    check_string(message.domain, sizeof(message.domain));
    check_string(message.text, sizeof(message.text));
    check_string(message.release, sizeof(message.release));

    size_t encoded = control_encode(&message, first);

    fuzz_check(encoded <= size && control_decode(first, encoded, &message) == 0);
    fuzz_check(control_encode(&message, second) == encoded && !memcmp(first, second, encoded));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t frame[CONTROL_MAX_BYTES];
    size_t fits = min_u64(size, sizeof(frame) - CONTROL_LENGTH_BYTES);
    /* Ends where the array does, so that reading past it is caught. */
    uint8_t *start = frame + sizeof(frame) - CONTROL_LENGTH_BYTES - fits;
    struct writer out = {.at = start, .left = CONTROL_LENGTH_BYTES + fits};

    check_frame(data, size);
    write_u16(&out, (uint16_t)fits);
    write_bytes(&out, data, fits);
    check_frame(start, CONTROL_LENGTH_BYTES + fits);
    return 0;
}
