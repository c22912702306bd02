#include "proto/control.h"

#include "base/cursor.h"

#include <assert.h>
#include <errno.h>

enum field_kind {
    FIELD_UNKNOWN,
    FIELD_U32,
    FIELD_U64,
    FIELD_STRING,
    FIELD_ADDRS,
    FIELD_IDS,
    FIELD_KEYS,
};

struct field {
    enum field_kind kind;
    size_t offset, size;
};

#define FIELD(kind, member)                                                                        \
    {                                                                                              \
        kind, offsetof(struct message, member), sizeof(((struct message *)NULL)->member)           \
    }

/* Indexed by tag. A tag is never reused. */
static const struct field fields[] = {
    [1] = FIELD(FIELD_U32, flags),          [2] = FIELD(FIELD_U32, session),
    [3] = FIELD(FIELD_U32, lease),          [4] = FIELD(FIELD_U32, stretch),
    [5] = FIELD(FIELD_U32, pages),          [6] = FIELD(FIELD_U64, incarnation),
    [7] = FIELD(FIELD_U64, identity),       [8] = FIELD(FIELD_U64, ticket),
    [9] = FIELD(FIELD_U64, bytes),          [10] = FIELD(FIELD_U64, leased_bytes),
    [11] = FIELD(FIELD_U64, lifetime_ns),   [12] = FIELD(FIELD_U64, age_ns),
    [13] = FIELD(FIELD_STRING, name),       [14] = FIELD(FIELD_STRING, domain),
    [15] = FIELD(FIELD_STRING, text),       [16] = FIELD(FIELD_ADDRS, addrs),
    [17] = FIELD(FIELD_IDS, exclude),       [18] = FIELD(FIELD_U64, target),
    [19] = FIELD(FIELD_U32, target_lease),  [20] = FIELD(FIELD_U32, serial),
    [21] = FIELD(FIELD_U64, slice_ns),      [22] = FIELD(FIELD_U64, period_ns),
    [23] = FIELD(FIELD_U64, branch),        [24] = FIELD(FIELD_U64, parent),
    [25] = FIELD(FIELD_U64, seat),          [26] = FIELD(FIELD_U64, sequence),
    [27] = FIELD(FIELD_U64, version),       [28] = FIELD(FIELD_U64, stored_bytes),
    [29] = FIELD(FIELD_U64, reserve_bytes), [30] = FIELD(FIELD_U64, used_bytes),
    [31] = FIELD(FIELD_U32, state),         [32] = FIELD(FIELD_U32, silent),
    [33] = FIELD(FIELD_U32, cursor),        [34] = FIELD(FIELD_STRING, release),
    [35] = FIELD(FIELD_KEYS, keys),
};

enum {
    FRAME_HEADER_BYTES = CONTROL_LENGTH_BYTES + 2,
    FIELD_HEADER_BYTES = 3,
};

/* No value is longer on the wire than in the struct. */
static_assert(FRAME_HEADER_BYTES + ARRAY_LEN(fields) * FIELD_HEADER_BYTES +
                      sizeof(struct message) <=
                  CONTROL_MAX_BYTES,
              "every message fits a frame");

static void encode_addrs(struct writer *writer, const struct addr_list *list)
{
    for (unsigned i = 0; i < list->count; i++) {
        const struct addr *addr = &list->at[i];

        write_u8(writer, addr->family);
        write_u16(writer, addr->port);
        write_bytes(writer, addr->ip, addr->family == ADDR_V4 ? 4 : 16);
    }
}

static void encode_ids(struct writer *writer, const struct id_list *list)
{
    for (unsigned i = 0; i < list->count; i++)
        write_u64(writer, list->at[i]);
}

static void encode_keys(struct writer *writer, const struct fingerprints *keys)
{
    for (uint32_t i = 0; i < keys->count; i++)
        write_u32(writer, keys->at[i]);
}

static void encode_number(struct writer *writer, uint64_t number, size_t size)
{
    if (number != 0)
        write_uint(writer, number, size);
}

static void encode_value(struct writer *writer, const struct field *field, const void *value)
{
    switch (field->kind) {
    case FIELD_U32:
        encode_number(writer, *(const uint32_t *)value, field->size);
        break;
    case FIELD_U64:
        encode_number(writer, *(const uint64_t *)value, field->size);
        break;
    case FIELD_STRING:
        write_bytes(writer, value, strnlen(value, field->size - 1));
        break;
    case FIELD_ADDRS:
        encode_addrs(writer, value);
        break;
    case FIELD_IDS:
        encode_ids(writer, value);
        break;
    case FIELD_KEYS:
        encode_keys(writer, value);
        break;
    case FIELD_UNKNOWN:
        break;
    }
}

size_t control_encode(const struct message *message, uint8_t frame[CONTROL_MAX_BYTES])
{
    struct writer head = {.at = frame, .left = FRAME_HEADER_BYTES};
    struct writer body = {.at = frame + head.left, .left = CONTROL_MAX_BYTES - head.left};

    for (size_t tag = 1; tag < ARRAY_LEN(fields); tag++) {
        uint8_t bytes[CONTROL_MAX_BYTES];
        struct writer value = {.at = bytes, .left = sizeof(bytes)};

        encode_value(&value, &fields[tag], (const char *)message + fields[tag].offset);
        size_t size = sizeof(bytes) - value.left;

        if (size == 0)
            continue;
        write_u8(&body, (uint8_t)tag);
        write_u16(&body, (uint16_t)size);
        write_bytes(&body, bytes, size);
    }
    size_t size = CONTROL_MAX_BYTES - body.left;

    write_u16(&head, (uint16_t)(size - CONTROL_LENGTH_BYTES));
    write_u8(&head, CONTROL_VERSION);
    write_u8(&head, message->type);
    return size;
}

size_t control_frame_bytes(const uint8_t prefix[CONTROL_LENGTH_BYTES])
{
    struct reader reader = {.at = prefix, .left = CONTROL_LENGTH_BYTES};

    return CONTROL_LENGTH_BYTES + (size_t)read_u16(&reader);
}

static char printable(uint8_t byte)
{
    return (char)(byte >= ' ' && byte <= '~' ? byte : '?');
}

/* Strings end up in terminals and logs, so they are made harmless here, once. */
static void decode_string(struct reader *reader, char *string, size_t capacity)
{
    size_t length = 0;

    while (reader->left > 0 && length < capacity - 1)
        string[length++] = printable(read_u8(reader));
    string[length] = '\0';
}

static void decode_addrs(struct reader *reader, struct addr_list *list)
{
    while (reader->left > 0 && !reader->failed) {
        struct addr addr = {.family = read_u8(reader)};
        size_t size = addr.family == ADDR_V4 ? 4 : 16;

        addr.port = read_u16(reader);
        const uint8_t *ip = read_bytes(reader, size);

        if (!ip || (addr.family != ADDR_V4 && addr.family != ADDR_V6)) {
            reader->failed = true;
            return;
        }
        memcpy(addr.ip, ip, size);
        addr_list_add(list, &addr);
    }
}

static void decode_ids(struct reader *reader, struct id_list *list)
{
    while (reader->left > 0 && !reader->failed && list->count < ARRAY_LEN(list->at))
        list->at[list->count++] = read_u64(reader);
}

/* A later release may have more keys, which is no reason to refuse what else it says. */
static void decode_keys(struct reader *reader, struct fingerprints *keys)
{
    while (reader->left > 0 && !reader->failed) {
        uint32_t fingerprint = read_u32(reader);

        if (keys->count < ARRAY_LEN(keys->at))
            keys->at[keys->count++] = fingerprint;
    }
}

static bool decode_value(struct reader *reader, const struct field *field, void *value)
{
    switch (field->kind) {
    case FIELD_U32:
        *(uint32_t *)value = read_u32(reader);
        break;
    case FIELD_U64:
        *(uint64_t *)value = read_u64(reader);
        break;
    case FIELD_STRING:
        decode_string(reader, value, field->size);
        break;
    case FIELD_ADDRS:
        decode_addrs(reader, value);
        break;
    case FIELD_IDS:
        decode_ids(reader, value);
        break;
    case FIELD_KEYS:
        decode_keys(reader, value);
        break;
    case FIELD_UNKNOWN:
        return true;
    }
    return !reader->failed && reader->left == 0;
}

int control_decode(const uint8_t *frame, size_t size, struct message *message)
{
    if (size < FRAME_HEADER_BYTES || size > CONTROL_MAX_BYTES || control_frame_bytes(frame) != size)
        return -EBADMSG;

    struct reader reader = {.at = frame + CONTROL_LENGTH_BYTES,
                            .left = size - CONTROL_LENGTH_BYTES};

    if (read_u8(&reader) != CONTROL_VERSION)
        return -EPROTONOSUPPORT;
    *message = (struct message){.type = read_u8(&reader)};
    while (reader.left > 0) {
        uint8_t tag = read_u8(&reader);
        struct reader value = {.left = read_u16(&reader)};

        value.at = read_bytes(&reader, value.left);
        if (reader.failed)
            return -EBADMSG;
        if (tag < ARRAY_LEN(fields) &&
            !decode_value(&value, &fields[tag], (char *)message + fields[tag].offset))
            return -EBADMSG;
    }
    return 0;
}

bool id_list_has(const struct id_list *list, uint64_t id)
{
    for (unsigned i = 0; i < list->count; i++)
        if (list->at[i] == id)
            return true;
    return false;
}

uint32_t domain_flags(enum domain_origin origin)
{
    static const uint32_t flags[] = {
        [DOMAIN_FILE] = FLAG_FILE_DOMAIN, [DOMAIN_DEFAULT] = FLAG_NO_DOMAIN};

    return flags[origin];
}

unsigned fingerprint_bit(const struct fingerprints *keys, uint32_t fingerprint)
{
    for (unsigned i = 0; i < keys->count; i++)
        if (keys->at[i] == fingerprint)
            return 1U << i;
    return 0;
}

bool names_differ_in_case(const char *one, const char *other)
{
    return strcmp(one, other) != 0 && strcasecmp(one, other) == 0;
}

void name_copy(char to[NAME_BYTES], const char *from)
{
    struct reader reader = {.at = (const uint8_t *)from, .left = strnlen(from, NAME_BYTES)};

    decode_string(&reader, to, NAME_BYTES);
}
