/* Random histories of the cache alone. tests/sim/cache_bed.c makes the checks. */
#include "tests/sim/cache_bed.h"
#include "tests/sim/scenario.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum {
    PAGES = 1024,
    PHASES = 16,
    STEPS_PER_PHASE = 800,
    STEPS_PER_AUDIT = 100,
};

struct phase {
    uint32_t span, cursor;
    unsigned depth;
    unsigned write_percent;
    unsigned stream_percent; /* the other requests go anywhere, or just ahead of the stream */
    unsigned landings;       /* at most, in a step; 0 is a stall */
    unsigned upset_permille;
};

static struct phase pick_phase(struct rng *rng)
{
    static const unsigned write_percents[] = {0, 5, 50, 100}, stream_percents[] = {0, 90, 100};

    return (struct phase){
        .span = rng_chance(rng, 70) ? PAGES / 2U : (uint32_t)PAGES >> rng_below(rng, 9),
        .depth = 1U << rng_below(rng, 10),
        .write_percent = write_percents[rng_below(rng, ARRAY_LEN(write_percents))],
        .stream_percent = stream_percents[rng_below(rng, ARRAY_LEN(stream_percents))],
        .landings = rng_chance(rng, 15) ? 0 : 1U << rng_below(rng, 6),
        .upset_permille = rng_chance(rng, 50) ? 0 : 1U << rng_below(rng, 6),
    };
}

static void request(struct cache_bed *bed, struct phase *phase)
{
    struct rng *rng = &bed->rng;
    enum page_op op = rng_chance(rng, phase->write_percent) ? PAGE_WRITE : PAGE_READ;

    if (rng_chance(rng, phase->stream_percent))
        bed_submit(bed, op, phase->cursor++ % phase->span);
    else if (phase->stream_percent)
        bed_submit(bed, rng_chance(rng, 50) ? PAGE_WRITE : PAGE_DISCARD,
                   (phase->cursor + rng_below(rng, 8)) % phase->span);
    else
        bed_submit(bed, rng_chance(rng, 10) ? PAGE_DISCARD : op, rng_below(rng, phase->span));
}

static void upset(struct cache_bed *bed)
{
    struct rng *rng = &bed->rng;
    unsigned roll = rng_below(rng, 10);

    if (roll < 5)
        bed_flush(bed, rng_below(rng, BED_FLUSHES));
    else if (roll < 8)
        bed_resize(bed, rng_below(rng, BED_SEGMENTS_MAX + 1));
    else if (roll < 9)
        cache_set_policy(bed->cache, (enum cache_policy)rng_below(rng, CACHE_POLICIES));
    else
        cache_set_prefetch(bed->cache, rng_chance(rng, 80));
}

static void play_phase(struct cache_bed *bed)
{
    struct rng *rng = &bed->rng;
    struct phase phase = pick_phase(rng);

    bed->fail_percent = rng_chance(rng, 75) ? 0 : 100U >> rng_below(rng, 7);
    for (unsigned step = 0; step < STEPS_PER_PHASE; step++) {
        if (bed->in_flight < phase.depth)
            request(bed, &phase);
        if (rng_below(rng, 1000) < phase.upset_permille)
            upset(bed);
        if (rng_chance(rng, 70))
            bed_run(bed);
        for (unsigned left = rng_below(rng, phase.landings + 1); left > 0; left--)
            bed_land_any(bed);
        if (step % STEPS_PER_AUDIT == 0)
            bed_audit(bed);
        bed->now += rng_range(rng, 0, 20 * MILLISECOND);
    }
    if (rng_chance(rng, 50))
        bed_settle(bed);
}

/* So that no history passes without prefetch, whatever its seed. */
static void stream(struct cache_bed *bed)
{
    for (uint32_t page = 0; page < PAGES / 2; page++)
        bed_do(bed, PAGE_WRITE, page);
    for (uint32_t page = 0; page < PAGES / 8; page++)
        bed_do(bed, PAGE_READ, page);
    assert_true(cache_status(bed->cache).stats.prefetch_used > 0);
}

static void the_cache_keeps_every_promise(struct sim *sim)
{
    struct cache_bed *bed = bed_new(sim->seed, 1 + (unsigned)(sim->seed % 3));

    stream(bed);
    for (unsigned i = 0; i < PHASES; i++)
        play_phase(bed);
    bed_settle(bed);
    for (uint32_t page = 0; page < PAGES; page++)
        bed_submit(bed, PAGE_READ, page);
    bed_settle(bed);
    bed_resize(bed, 0);
    bed_settle(bed);
    bed_free(bed);
}

int main(void)
{
    static const struct scenario scenarios[] = {SCENARIO(the_cache_keeps_every_promise, 20)};

    return scenario_main("cache model", scenarios, ARRAY_LEN(scenarios));
}
