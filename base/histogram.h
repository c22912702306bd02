/*
 * A log-linear histogram of latencies: each doubling has eight buckets, so a percentile is never
 * too low, and at most an eighth too high. It keeps totals since the start, and two windows that
 * take turns, which together cover the last 30 to 60 seconds. All zeros is an empty histogram.
 */
#pragma once

#include "base/base.h"

#define HISTOGRAM_WINDOW_NS (30 * SECOND)

enum {
    HISTOGRAM_STEP_BITS = 3,
    HISTOGRAM_RANGE_BITS = 40, /* 18 minutes; the last bucket takes anything longer too */
    HISTOGRAM_BUCKETS = (HISTOGRAM_RANGE_BITS - HISTOGRAM_STEP_BITS + 1) << HISTOGRAM_STEP_BITS,
};

struct histogram_window {
    uint64_t number; /* the time, in windows */
    uint64_t max_ns;
    uint32_t counts[HISTOGRAM_BUCKETS];
};

struct histogram {
    uint64_t count, sum_ns;
    uint64_t counts[HISTOGRAM_BUCKETS];
    struct histogram_window windows[2];
};

struct percentiles {
    uint64_t count, p50_ns, p99_ns, max_ns;
};

void histogram_add(struct histogram *histogram, uint64_t latency_ns, uint64_t now);
struct percentiles histogram_recent(const struct histogram *histogram, uint64_t now);

/* How many, since the start, took at most `limit_ns`: a power of two within the range. */
uint64_t histogram_count_within(const struct histogram *histogram, uint64_t limit_ns);
