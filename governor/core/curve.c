#include "governor/core/curve.h"

#define FORGET_AFTER_NS (600 * SECOND)
#define FADE            0.7
#define WORK_MIN        0.001  /* the kernel samples user time, so a short run may show none */
#define MISSES_MIN      1000.0 /* to suppose of a child that loses a little of what it has */

static double misses_at(const struct curve_point *point)
{
    return point->refaults / point->work;
}

static bool is_near(uint64_t a, uint64_t b)
{
    return max_u64(a, b) - min_u64(a, b) <= max_u64(a, b) / 16;
}

/* More memory never hurts, so if it seems to, the child has changed its ways. */
static bool contradicts(const struct curve_point *old, const struct curve_point *fresh)
{
    const struct curve_point *less = old->bytes < fresh->bytes ? old : fresh;
    const struct curve_point *more = less == old ? fresh : old;

    return misses_at(more) > 4 * misses_at(less) + MISSES_MIN;
}

/* The largest size is the dearest to try again, so its point is never the one to make way. */
static struct curve_point *place_for(struct curve *curve, uint64_t bytes)
{
    struct curve_point *end = curve->points + CURVE_POINTS, *largest = curve->points,
                       *oldest = NULL;

    for (struct curve_point *point = curve->points; point < end; point++) {
        if (point->work > 0 && is_near(point->bytes, bytes))
            return point;
        if (point->bytes > largest->bytes)
            largest = point;
    }
    for (struct curve_point *point = curve->points; point < end; point++)
        if (point != largest && (!oldest || point->seen_ns < oldest->seen_ns))
            oldest = point;
    *oldest = (struct curve_point){0};
    return oldest;
}

void curve_learn(struct curve *curve, uint64_t bytes, double refaults, double work, uint64_t now)
{
    struct curve_point *fresh = place_for(curve, bytes);

    /* A point that followed a shrinking child would lose what is known of the larger sizes. */
    *fresh = (struct curve_point){
        .bytes = max_u64(bytes, fresh->bytes),
        .seen_ns = now,
        .refaults = fresh->refaults * FADE + refaults,
        .work = fresh->work * FADE + (work > WORK_MIN ? work : WORK_MIN),
    };
    if (misses_at(fresh) >= MISSES_MIN / 10)
        curve->missed_ns = now;
    else if (now - curve->missed_ns > FORGET_AFTER_NS)
        curve->missed_ns = 0;
    for (struct curve_point *point = curve->points; point < curve->points + CURVE_POINTS; point++)
        if (point->work > 0 &&
            (now - point->seen_ns > FORGET_AFTER_NS || contradicts(point, fresh)))
            *point = (struct curve_point){0};
}

static double between(uint64_t bytes, const struct curve_point *from, uint64_t to_bytes,
                      double to_misses)
{
    if (bytes >= to_bytes)
        return to_misses;

    double part = (double)(bytes - from->bytes) / (double)(to_bytes - from->bytes);

    return misses_at(from) + part * (to_misses - misses_at(from));
}

/*
 * As if it touched its pages at random: misses are in proportion to what it lacks. But if it has
 * not missed of late, much of what it has may be cold, so hope that half will do.
 */
static double below(uint64_t bytes, const struct curve_point *least, uint64_t need_bytes,
                    bool has_missed)
{
    double lacked = (double)max_u64(excess(need_bytes, least->bytes), need_bytes / 8 + 1);
    double misses = misses_at(least);
    uint64_t enough_bytes = has_missed ? least->bytes : least->bytes / 2;

    return misses + (misses + MISSES_MIN) * (double)excess(enough_bytes, bytes) / lacked;
}

/* Much of what it lacks may be cold. So until it has had the most, hope that the most will do. */
static double above(uint64_t bytes, const struct curve_point *greatest, uint64_t need_bytes,
                    uint64_t most_bytes)
{
    bool has_had_most = greatest->bytes >= most_bytes - most_bytes / 4;

    return between(bytes, greatest, has_had_most ? need_bytes : min_u64(need_bytes, most_bytes), 0);
}

double curve_misses(const struct curve *curve, uint64_t bytes, uint64_t need_bytes,
                    uint64_t most_bytes)
{
    const struct curve_point *under = NULL, *over = NULL;

    if (bytes >= need_bytes)
        return 0;
    for (const struct curve_point *at = curve->points; at < curve->points + CURVE_POINTS; at++) {
        if (at->work > 0 && at->bytes <= bytes && (!under || at->bytes > under->bytes))
            under = at;
        if (at->work > 0 && at->bytes > bytes && (!over || at->bytes < over->bytes))
            over = at;
    }
    if (under && over)
        return between(bytes, under, over->bytes, misses_at(over));
    if (under)
        return above(bytes, under, need_bytes, most_bytes);
    return over ? below(bytes, over, need_bytes, curve->missed_ns != 0) : 0;
}
