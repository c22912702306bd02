/* Units and small helpers that every module shares. Times are monotonic nanoseconds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

_Static_assert(sizeof(size_t) == 8, "rpswap needs a 64-bit system");

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

enum {
    PAGE_BYTES = 4096,
};

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND      (1000 * MILLISECOND)
#define NEVER       UINT64_MAX

#define ARRAY_LEN(array) (sizeof(array) / sizeof((array)[0]))
#define container_of(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* a - b, or 0 if b is the greater. */
static inline uint64_t excess(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

/*
 * Linear hashing, for a table that gains or loses one bucket at a time. `count` is its number of
 * buckets, and is not 0. Its level is the greatest power of two that is not above that.
 */
static inline size_t linear_hash_level(size_t count)
{
    return (size_t)1 << (63 - __builtin_clzll(count));
}

static inline size_t linear_hash_bucket(size_t hash, size_t count)
{
    size_t level = linear_hash_level(count);
    size_t index = hash & (2 * level - 1);

    return index < count ? index : index - level;
}

/* The only bucket whose entries move when the table gains one. */
static inline size_t linear_hash_next_split(size_t count)
{
    return count - linear_hash_level(count);
}
