/* Repeatable pseudo-random numbers for the benchmarks' data. */
#pragma once

#include <stdint.h>

/* The `index`th output of SplitMix64, so that a check can draw a number again without keeping it.
 */
static inline uint64_t draw(uint64_t index)
{
    uint64_t x = (index + 1) * 0x9e3779b97f4a7c15U;

    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9U;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebU;
    return x ^ (x >> 31);
}
