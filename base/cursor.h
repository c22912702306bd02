/*
 * Bounds-checked big-endian reading and writing. A call that would pass the end does nothing but
 * set `failed`, and reads as zero, so a codec checks once, when it is done.
 */
#pragma once

#include "base/base.h"

#include <endian.h>
#include <string.h>

struct reader {
    const uint8_t *at;
    size_t left;
    bool failed;
};

struct writer {
    uint8_t *at;
    size_t left;
    bool failed;
};

/* Returns the next `size` bytes in place, or NULL. */
static inline const uint8_t *read_bytes(struct reader *reader, size_t size)
{
    const uint8_t *bytes = reader->at;

    if (size > reader->left) {
        reader->failed = true;
        return NULL;
    }
    reader->at += size;
    reader->left -= size;
    return bytes;
}

/* Reads an integer of 1 to 8 bytes. */
static inline uint64_t read_uint(struct reader *reader, size_t size)
{
    const uint8_t *bytes = read_bytes(reader, size);
    uint64_t value = 0;

    if (bytes)
        memcpy(&value, bytes, size);
    return be64toh(value) >> (64 - 8 * size);
}

static inline uint8_t read_u8(struct reader *reader)
{
    return (uint8_t)read_uint(reader, 1);
}

static inline uint16_t read_u16(struct reader *reader)
{
    return (uint16_t)read_uint(reader, 2);
}

static inline uint32_t read_u32(struct reader *reader)
{
    return (uint32_t)read_uint(reader, 4);
}

static inline uint64_t read_u64(struct reader *reader)
{
    return read_uint(reader, 8);
}

static inline void write_bytes(struct writer *writer, const void *bytes, size_t size)
{
    if (size > writer->left) {
        writer->failed = true;
        return;
    }
    memcpy(writer->at, bytes, size);
    writer->at += size;
    writer->left -= size;
}

/* Writes the low `size` bytes of `value`, for a size of 1 to 8. */
static inline void write_uint(struct writer *writer, uint64_t value, size_t size)
{
    uint64_t big = htobe64(value << (64 - 8 * size));

    write_bytes(writer, &big, size);
}

static inline void write_u8(struct writer *writer, uint8_t value)
{
    write_uint(writer, value, 1);
}

static inline void write_u16(struct writer *writer, uint16_t value)
{
    write_uint(writer, value, 2);
}

static inline void write_u32(struct writer *writer, uint32_t value)
{
    write_uint(writer, value, 4);
}

static inline void write_u64(struct writer *writer, uint64_t value)
{
    write_uint(writer, value, 8);
}
