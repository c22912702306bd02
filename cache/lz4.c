/* The codec for real pages: lz4, or the page as it is when that is no larger. */
#include "cache/cache.h"

#include <lz4.h>
#include <string.h>

static size_t pack(const uint8_t page[PAGE_BYTES], uint8_t packed[PAGE_BYTES])
{
    int size = LZ4_compress_default((const char *)page, (char *)packed, PAGE_BYTES, PAGE_BYTES - 1);

    if (size > 0)
        return (size_t)size;
    memcpy(packed, page, PAGE_BYTES);
    return PAGE_BYTES;
}

static void unpack(const uint8_t *packed, size_t size, uint8_t page[PAGE_BYTES])
{
    if (size == PAGE_BYTES)
        memcpy(page, packed, PAGE_BYTES);
    else
        LZ4_decompress_safe((const char *)packed, (char *)page, (int)size, PAGE_BYTES);
}

const struct cache_codec cache_lz4 = {pack, unpack};
