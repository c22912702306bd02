#include "base/trace.h"

#include <errno.h>

enum {
    TAG_KIND = 0x07,
    TAG_TOGETHER = 0x08,
    TAG_FAILED = 0x10,
    NUMBER_BITS = 63, /* nine bytes at most */
};

static const char magic[8] = {'R', 'P', 'S', 'T', 'R', 'A', 'C', 'E'};

static void write_number(struct writer *writer, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        write_u8(writer, (uint8_t)(value | 0x80));
    write_u8(writer, (uint8_t)value);
}

static uint64_t read_number(struct reader *reader, bool *bad)
{
    uint64_t value = 0;

    for (unsigned shift = 0; shift < NUMBER_BITS; shift += 7) {
        uint8_t byte = read_u8(reader);

        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
    *bad = true;
    return 0;
}

void trace_write_header(struct writer *writer, const struct trace_coder *coder)
{
    write_bytes(writer, magic, sizeof(magic));
    write_u16(writer, TRACE_VERSION);
    write_u16(writer, PAGE_BYTES);
    write_u32(writer, coder->device_pages);
}

int trace_read_header(struct reader *reader, struct trace_coder *coder)
{
    const uint8_t *start = read_bytes(reader, sizeof(magic));
    uint16_t version = read_u16(reader);
    uint16_t page_bytes = read_u16(reader);

    *coder = (struct trace_coder){.device_pages = read_u32(reader)};
    if (reader->failed || memcmp(start, magic, sizeof(magic)) != 0)
        return -EILSEQ;
    return version == TRACE_VERSION && page_bytes == PAGE_BYTES ? 0 : -EPROTONOSUPPORT;
}

void trace_write(struct writer *writer, struct trace_coder *coder,
                 const struct trace_record *record)
{
    write_u8(writer, (uint8_t)(record->kind | (record->together ? TAG_TOGETHER : 0) |
                               (record->failed ? TAG_FAILED : 0)));
    write_number(writer, record->time_us - coder->time_us);
    coder->time_us = record->time_us;
    if (record->kind <= TRACE_DISCARD) {
        uint64_t to = record->page, from = coder->page;

        write_number(writer, to >= from ? 2 * (to - from) : 2 * (from - to) - 1);
        coder->page = record->page;
    }
    if (record->kind <= TRACE_WRITE)
        write_number(writer, record->packed_bytes);
    if (record->kind == TRACE_GAP)
        write_number(writer, record->dropped);
}

static uint32_t read_page(struct reader *reader, const struct trace_coder *coder, bool *bad)
{
    uint64_t step = read_number(reader, bad);
    /* A step back past page 0 wraps to far beyond any device. */
    uint64_t page = step % 2 ? coder->page - (step + 1) / 2 : coder->page + step / 2;

    *bad |= page >= coder->device_pages;
    return (uint32_t)page;
}

int trace_read(struct reader *reader, struct trace_coder *coder, struct trace_record *record)
{
    struct reader ahead = *reader;
    uint8_t tag = read_u8(&ahead);
    bool bad = false;

    if ((tag & ~(TAG_TOGETHER | TAG_FAILED)) > TRACE_END)
        return -EBADMSG;
    *record = (struct trace_record){.kind = tag & TAG_KIND,
                                    .together = tag & TAG_TOGETHER,
                                    .failed = tag & TAG_FAILED,
                                    .time_us = coder->time_us + read_number(&ahead, &bad)};
    if (record->kind <= TRACE_DISCARD)
        record->page = read_page(&ahead, coder, &bad);

    uint64_t packed_bytes = record->kind <= TRACE_WRITE ? read_number(&ahead, &bad) : 0;

    if (record->kind == TRACE_GAP)
        record->dropped = read_number(&ahead, &bad);
    if (ahead.failed)
        return -ENODATA;
    if (bad || packed_bytes > PAGE_BYTES || record->time_us < coder->time_us)
        return -EBADMSG;
    record->packed_bytes = (uint16_t)packed_bytes;
    coder->time_us = record->time_us;
    if (record->kind <= TRACE_DISCARD)
        coder->page = record->page;
    *reader = ahead;
    return 0;
}
