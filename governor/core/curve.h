/*
 * A child's misses as a function of its memory, learnt from the sizes at which it has been seen.
 * Misses are refaults for each second of its own work, so other children do not disturb them.
 */
#pragma once

#include "base/base.h"

enum {
    CURVE_POINTS = 8,
};

/* All zeros is a curve of which nothing is known. */
struct curve {
    struct curve_point {
        uint64_t bytes;
        uint64_t seen_ns;
        double refaults, work; /* fading sums; no work marks a free point */
    } points[CURVE_POINTS];
    uint64_t missed_ns; /* when it last missed much, or 0 if that is forgotten */
};

/* It had `bytes`, and took `refaults` for `work` seconds on a CPU. */
void curve_learn(struct curve *curve, uint64_t bytes, double refaults, double work, uint64_t now);

/*
 * The misses to expect with `bytes`, of a child that has `need_bytes` in all and could be given
 * `most_bytes`. It is hopeful of sizes that have not been tried, so that they will be.
 */
double curve_misses(const struct curve *curve, uint64_t bytes, uint64_t need_bytes,
                    uint64_t most_bytes);
