#include "proto/wire.h"

#include <errno.h>

/* Groups of fields, in their order on the wire after the type. */
enum part {
    PART_REQUEST = 1 << 0, /* slot, attempt, flags, serial */
    PART_PAGE = 1 << 1,    /* lease, page, version */
    PART_BITMAP = 1 << 2,
    PART_STATUS = 1 << 3,
    PART_PROBE = 1 << 4,
    PART_FRAGMENT = 1 << 5, /* units, first, count, payload */
};

static const struct {
    uint8_t parts, header_bytes;
} layouts[] = {
    [RECORD_WRITE] = {PART_REQUEST | PART_PAGE | PART_FRAGMENT, 27},
    [RECORD_READ] = {PART_REQUEST | PART_PAGE | PART_BITMAP, 32},
    [RECORD_DISCARD] = {PART_REQUEST | PART_PAGE, 24},
    [RECORD_PING] = {PART_PROBE, 3},
    [RECORD_DATA] = {PART_REQUEST | PART_FRAGMENT, 11},
    [RECORD_ACK] = {PART_REQUEST | PART_STATUS, 9},
    [RECORD_NACK] = {PART_REQUEST | PART_BITMAP, 16},
    [RECORD_PONG] = {PART_PROBE, 3},
};

size_t record_header_bytes(enum record_type type)
{
    return layouts[type].header_bytes;
}

static bool has_receipt(const struct record *record)
{
    return record->type == RECORD_ACK && record->flags & RECORD_RECEIPT;
}

size_t record_payload_bytes(const struct record *record)
{
    if (has_receipt(record))
        return RECEIPT_BYTES;

    bool has_tag = record->count > 0 && record->first + record->count == record->units;

    return (size_t)record->count * UNIT_BYTES + (has_tag ? TAG_BYTES : 0);
}

void record_encode(struct writer *writer, const struct record *record)
{
    unsigned parts = layouts[record->type].parts;

    write_u8(writer, record->type);
    if (parts & PART_REQUEST) {
        write_u8(writer, record->slot);
        write_u8(writer, record->attempt);
        write_u8(writer, record->flags);
        write_u32(writer, record->serial);
    }
    if (parts & PART_PAGE) {
        write_u32(writer, record->lease);
        write_u32(writer, record->page);
        write_u64(writer, record->version);
    }
    if (parts & PART_BITMAP)
        write_u64(writer, record->bitmap);
    if (parts & PART_STATUS)
        write_u8(writer, record->status);
    if (has_receipt(record))
        write_u64(writer, record->receipt);
    if (parts & PART_PROBE)
        write_u16(writer, record->probe_bytes);
    if (parts & PART_FRAGMENT) {
        write_u8(writer, record->units);
        write_u8(writer, record->first);
        write_u8(writer, record->count);
        if (record->count > 0)
            write_bytes(writer, record->payload, record_payload_bytes(record));
    }
}

static void decode_fragment(struct reader *reader, struct record *record)
{
    record->units = read_u8(reader);
    record->first = read_u8(reader);
    record->count = read_u8(reader);
    if (record->units > PAGE_UNITS || record->first >= record->units ||
        record->first + record->count > record->units)
        reader->failed = true;
    else
        record->payload = read_bytes(reader, record_payload_bytes(record));
}

int record_decode(struct reader *reader, struct record *record)
{
    if (reader->left == 0)
        return 0;
    *record = (struct record){.type = read_u8(reader)};
    if (record->type == RECORD_PAD)
        return 0;
    if (record->type >= ARRAY_LEN(layouts))
        return -EBADMSG;

    unsigned parts = layouts[record->type].parts;

    if (parts & PART_REQUEST) {
        record->slot = read_u8(reader);
        record->attempt = read_u8(reader);
        record->flags = read_u8(reader);
        record->serial = read_u32(reader);
    }
    if (parts & PART_PAGE) {
        record->lease = read_u32(reader);
        record->page = read_u32(reader);
        record->version = read_u64(reader);
    }
    if (parts & PART_BITMAP)
        record->bitmap = read_u64(reader);
    if (parts & PART_STATUS)
        record->status = read_u8(reader);
    if (has_receipt(record))
        record->receipt = read_u64(reader);
    if (parts & PART_PROBE)
        record->probe_bytes = read_u16(reader);
    if (parts & PART_FRAGMENT)
        decode_fragment(reader, record);
    return reader->failed ? -EBADMSG : 1;
}
