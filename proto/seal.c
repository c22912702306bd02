#include "proto/seal.h"

#include <errno.h>
#include <lz4.h>

enum {
    LENGTH_BYTES = 2,
    /* Saving less than a sixteenth is not worth decompressing at every read. */
    COMPRESSED_MAX_BYTES = PAGE_BYTES - PAGE_BYTES / 16 - LENGTH_BYTES,
};

bool page_is_zero(const uint8_t data[PAGE_BYTES])
{
    static const uint8_t zeros[PAGE_BYTES];

    return memcmp(data, zeros, PAGE_BYTES) == 0;
}

uint8_t page_seal(struct aead *key, uint32_t page, uint64_t version, const uint8_t data[PAGE_BYTES],
                  uint8_t sealed[SEALED_MAX_BYTES])
{
    struct nonce nonce = {page, version};
    int length = LZ4_compress_default((const char *)data, (char *)sealed + LENGTH_BYTES, PAGE_BYTES,
                                      COMPRESSED_MAX_BYTES);

    if (length <= 0) {
        aead_seal(key, nonce, data, PAGE_BYTES, sealed);
        return PAGE_UNITS;
    }
    size_t used = LENGTH_BYTES + (size_t)length;
    size_t units = (used + UNIT_BYTES - 1) / UNIT_BYTES;

    write_u16(&(struct writer){.at = sealed, .left = LENGTH_BYTES}, (uint16_t)length);
    memset(sealed + used, 0, units * UNIT_BYTES - used);
    aead_seal(key, nonce, sealed, units * UNIT_BYTES, sealed);
    return (uint8_t)units;
}

int page_open(struct aead *key, uint32_t page, uint64_t version, const uint8_t *sealed,
              unsigned units, uint8_t data[PAGE_BYTES])
{
    uint8_t plain[PAGE_BYTES];
    bool raw = units == PAGE_UNITS;
    struct reader reader = {.at = plain, .left = (size_t)units * UNIT_BYTES};

    if (units == 0 || units > PAGE_UNITS ||
        !aead_open(key, (struct nonce){page, version}, sealed, reader.left, raw ? data : plain))
        return -EBADMSG;
    if (raw)
        return 0;

    uint16_t length = read_u16(&reader);
    const char *block = (const char *)read_bytes(&reader, length);

    if (!block || LZ4_decompress_safe(block, (char *)data, length, PAGE_BYTES) != PAGE_BYTES)
        return -EBADMSG;
    return 0;
}
