#include "base/histogram.h"

enum {
    STEPS = 1 << HISTOGRAM_STEP_BITS,
    LAST_BUCKET = HISTOGRAM_BUCKETS - 1,
};

/* A bucket includes its upper limit, as Prometheus's do. */
static unsigned bucket_of(uint64_t latency_ns)
{
    uint64_t value = excess(latency_ns, 1);
    unsigned shift = 63 - HISTOGRAM_STEP_BITS - (unsigned)__builtin_clzll(value | STEPS);

    return (unsigned)min_u64((uint64_t)shift * STEPS + (value >> shift), LAST_BUCKET);
}

static uint64_t limit_of(unsigned bucket)
{
    if (bucket == LAST_BUCKET)
        return UINT64_MAX;
    if (bucket < STEPS)
        return bucket + 1;
    return (uint64_t)(STEPS + bucket % STEPS + 1) << (bucket / STEPS - 1);
}

void histogram_add(struct histogram *histogram, uint64_t latency_ns, uint64_t now)
{
    uint64_t number = now / HISTOGRAM_WINDOW_NS;
    struct histogram_window *window = &histogram->windows[number % 2];
    unsigned bucket = bucket_of(latency_ns);

    if (window->number != number)
        *window = (struct histogram_window){.number = number};
    window->counts[bucket]++;
    window->max_ns = max_u64(window->max_ns, latency_ns);
    histogram->counts[bucket]++;
    histogram->count++;
    histogram->sum_ns += latency_ns;
}

static uint64_t percentile(const uint64_t *counts, const struct percentiles *all, unsigned percent)
{
    uint64_t seen = counts[0];
    unsigned bucket = 0;

    while (seen * 100 < all->count * percent)
        seen += counts[++bucket];
    return min_u64(limit_of(bucket), all->max_ns);
}

struct percentiles histogram_recent(const struct histogram *histogram, uint64_t now)
{
    uint64_t counts[HISTOGRAM_BUCKETS] = {0};
    struct percentiles recent = {0};

    for (size_t i = 0; i < ARRAY_LEN(histogram->windows); i++) {
        const struct histogram_window *window = &histogram->windows[i];

        if (window->number + 1 < now / HISTOGRAM_WINDOW_NS)
            continue;
        recent.max_ns = max_u64(recent.max_ns, window->max_ns);
        for (unsigned bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++) {
            counts[bucket] += window->counts[bucket];
            recent.count += window->counts[bucket];
        }
    }
    recent.p50_ns = percentile(counts, &recent, 50);
    recent.p99_ns = percentile(counts, &recent, 99);
    return recent;
}

uint64_t histogram_count_within(const struct histogram *histogram, uint64_t limit_ns)
{
    uint64_t count = 0;

    for (unsigned bucket = 0; bucket <= bucket_of(limit_ns); bucket++)
        count += histogram->counts[bucket];
    return count;
}
