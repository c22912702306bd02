#include "tests/fuzz/input.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    TAGS = 64,
    TYPES = 64,
    FIELDS_MAX = 7,
    VALUE_MAX_BYTES = 31,
    DELAY_SHIFT_MAX = 32,
};

void fuzz_fail(const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: not so: %s\n", file, line, condition);
    abort();
}

struct reader input_take(struct reader *input, size_t size)
{
    size = min_u64(size, input->left);
    return (struct reader){.at = read_bytes(input, size), .left = size};
}

/* Of two fields with one tag the decoder keeps the later, so appending one replaces it. */
static void alter_field(struct reader *input, struct message *message)
{
    uint8_t frame[CONTROL_MAX_BYTES];
    size_t size = control_encode(message, frame);
    struct writer prefix = {.at = frame, .left = CONTROL_LENGTH_BYTES};
    struct writer tail = {.at = frame + size, .left = sizeof(frame) - size};
    uint8_t tag = read_u8(input) % TAGS;
    struct reader value = input_take(input, read_u8(input) & VALUE_MAX_BYTES);
    struct message altered;

    write_u8(&tail, tag);
    write_u16(&tail, (uint16_t)value.left);
    write_bytes(&tail, value.at, value.left);
    size = sizeof(frame) - tail.left;
    write_u16(&prefix, (uint16_t)(size - CONTROL_LENGTH_BYTES));
    if (control_decode(frame, size, &altered) == 0)
        *message = altered;
}

void input_alter_message(struct reader *input, struct message *message)
{
    uint8_t type = read_u8(input) % TYPES;

    if (type)
        message->type = type;
    for (unsigned count = read_u8(input) & FIELDS_MAX; count > 0; count--)
        alter_field(input, message);
}

uint64_t input_delay_ns(struct reader *input)
{
    return MICROSECOND << read_u8(input) % (DELAY_SHIFT_MAX + 1);
}
