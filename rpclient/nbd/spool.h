/*
 * The payloads of writes, kept where the kernel put them. The stream is received into blocks of
 * shared memory, and a payload is a chain of spans, one in each block that it touches. A block is
 * free while no payload touches it, so a write that is stuck pins no more than its own.
 */
#pragma once

#include "base/cursor.h"

enum {
    SPOOL_BLOCK_BYTES = 8192,
    SPOOL_BLOCKS = 320,
    SPOOL_OFFER_BLOCKS = 8, /* the kernel allocates for a call with more parts */
};

struct spool_memory {
    uint16_t next[SPOOL_BLOCKS]; /* of the one payload that runs over each block's end */
    _Alignas(PAGE_BYTES) uint8_t blocks[SPOOL_BLOCKS][SPOOL_BLOCK_BYTES];
};

struct spool_place {
    uint16_t block, offset;
};

/* All zeros is an empty one. */
struct payload {
    uint64_t sum; /* of its spans' checksums */
    uint32_t size_bytes;
    struct spool_place start;
};

/* The last span of the payload that is growing. */
struct spool_tail {
    uint64_t sum;
    uint32_t size_bytes;
    struct spool_place end;
};

/* Room for one receive: these blocks, the first of them from `offset`. */
struct spool_offer {
    uint16_t count, offset;
    uint16_t blocks[SPOOL_OFFER_BLOCKS];
};

/* A position in a payload. All zeros is its start. */
struct spool_walk {
    uint32_t done_bytes;
    struct spool_place at;
};

/* One process's view. */
struct spool {
    struct spool_memory *memory;
    uint16_t next[SPOOL_BLOCKS];
    uint8_t users[SPOOL_BLOCKS];
};

/* With every block free. */
void spool_init(struct spool *spool, struct spool_memory *memory);

/* Offers what is left of the block of `tail`, unless that is NULL, and then free blocks. */
void spool_offer(const struct spool *spool, const struct spool_tail *tail,
                 struct spool_offer *offer);

/* Adds bytes within one block, which an offer has put straight after the payload's last. */
void spool_append(struct spool *spool, struct payload *payload, struct spool_tail *tail,
                  struct spool_place at, uint32_t size);

/* Takes over a predecessor's payload. Returns false if its bytes or links are damaged. */
bool spool_inherit(struct spool *spool, const struct payload *payload);

/* The next bytes of a payload, if there are any. With `release`, it lets go of blocks it leaves. */
struct reader spool_peek(struct spool *spool, const struct payload *payload,
                         struct spool_walk *walk, bool release);

/* Lets go of the block that `walk` is in, and the payload's later ones. */
void spool_release(struct spool *spool, const struct payload *payload, struct spool_walk walk);

static inline void spool_advance(struct spool_walk *walk, size_t size)
{
    walk->done_bytes += (uint32_t)size;
    walk->at.offset = (uint16_t)(walk->at.offset + size);
}

static inline uint8_t *spool_bytes(const struct spool *spool, struct spool_place at)
{
    return spool->memory->blocks[at.block] + at.offset;
}

static inline struct spool_place spool_offered(const struct spool_offer *offer, unsigned index)
{
    return (struct spool_place){offer->blocks[index], index == 0 ? offer->offset : 0};
}
