/* SplitMix64: the simulator's only source of chance, so that a seed replays a run exactly. */
#pragma once

#include "base/base.h"

#include <string.h>

struct rng {
    uint64_t state;
};

static inline uint64_t rng_next(struct rng *rng)
{
    uint64_t value = rng->state += UINT64_C(0x9e3779b97f4a7c15);

    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

/* From `low` to `high`, both included. */
static inline uint64_t rng_range(struct rng *rng, uint64_t low, uint64_t high)
{
    return low + rng_next(rng) % (high - low + 1);
}

static inline unsigned rng_below(struct rng *rng, size_t limit)
{
    return (unsigned)(rng_next(rng) % limit);
}

static inline bool rng_chance(struct rng *rng, unsigned percent)
{
    return rng_below(rng, 100) < percent;
}

static inline void rng_fill(struct rng *rng, void *bytes, size_t size)
{
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t word = rng_next(rng);

        if (size - at >= sizeof(word))
            memcpy((uint8_t *)bytes + at, &word, sizeof(word));
        else
            memcpy((uint8_t *)bytes + at, &word, size - at);
    }
}
