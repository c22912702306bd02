#include "rpclient/nbd/spool.h"

#include "base/checkpoint.h"

void spool_init(struct spool *spool, struct spool_memory *memory)
{
    spool->memory = memory;
    memcpy(spool->next, memory->next, sizeof(spool->next));
    memset(spool->users, 0, sizeof(spool->users));
}

/* The lowest blocks go first, to stay in the CPU's cache. */
void spool_offer(const struct spool *spool, const struct spool_tail *tail,
                 struct spool_offer *offer)
{
    *offer = (struct spool_offer){0};
    if (tail && tail->end.offset < SPOOL_BLOCK_BYTES) {
        offer->offset = tail->end.offset;
        offer->blocks[offer->count++] = tail->end.block;
    }
    for (uint16_t block = 0; block < SPOOL_BLOCKS && offer->count < SPOOL_OFFER_BLOCKS; block++) {
        if (spool->users[block] == 0)
            offer->blocks[offer->count++] = block;
    }
}

/* The label makes the sum cover the links too, even between blocks that hold the same bytes. */
static uint64_t span_sum(const uint8_t *bytes, size_t size, uint16_t block, uint32_t position)
{
    return checksum(bytes, size, (uint64_t)position << 16 | block);
}

void spool_append(struct spool *spool, struct payload *payload, struct spool_tail *tail,
                  struct spool_place at, uint32_t size)
{
    if (payload->size_bytes == 0)
        payload->start = at;
    else if (at.offset == 0)
        spool->memory->next[tail->end.block] = spool->next[tail->end.block] = at.block;
    if (payload->size_bytes == 0 || at.offset == 0) {
        spool->users[at.block]++;
        *tail = (struct spool_tail){0};
    }
    payload->size_bytes += size;
    tail->size_bytes += size;
    tail->end = (struct spool_place){at.block, (uint16_t)(at.offset + size)};

    payload->sum -= tail->sum;
    tail->sum = span_sum(spool_bytes(spool, tail->end) - tail->size_bytes, tail->size_bytes,
                         at.block, payload->size_bytes - tail->size_bytes);
    payload->sum += tail->sum;
}

/* A walk leaves a block only when bytes follow, because until then the link is not written. */
struct reader spool_peek(struct spool *spool, const struct payload *payload,
                         struct spool_walk *walk, bool release)
{
    size_t left = payload->size_bytes - walk->done_bytes;

    if (left == 0)
        return (struct reader){0};
    if (walk->done_bytes == 0)
        walk->at = payload->start;
    if (walk->at.offset == SPOOL_BLOCK_BYTES) {
        if (release)
            spool->users[walk->at.block]--;
        walk->at = (struct spool_place){.block = spool->next[walk->at.block]};
    }
    if (walk->at.block >= SPOOL_BLOCKS)
        return (struct reader){.failed = true};
    return (struct reader){.at = spool_bytes(spool, walk->at),
                           .left = min_u64(left, SPOOL_BLOCK_BYTES - walk->at.offset)};
}

bool spool_inherit(struct spool *spool, const struct payload *payload)
{
    struct spool_walk walk = {0};
    uint64_t sum = 0;

    while (walk.done_bytes < payload->size_bytes) {
        struct reader span = spool_peek(spool, payload, &walk, false);

        if (span.failed)
            return false;
        sum += span_sum(span.at, span.left, walk.at.block, walk.done_bytes);
        spool->users[walk.at.block]++;
        spool_advance(&walk, span.left);
    }
    return sum == payload->sum;
}

void spool_release(struct spool *spool, const struct payload *payload, struct spool_walk walk)
{
    if (payload->size_bytes == 0)
        return;
    while (walk.done_bytes < payload->size_bytes)
        spool_advance(&walk, spool_peek(spool, payload, &walk, true).left);
    spool->users[walk.at.block]--;
}
