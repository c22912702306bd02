#include "proto/flow.h"

/* The margin covers scheduling, which on a LAN varies far more than the network does. */
#define TIMEOUT_MARGIN  MILLISECOND
#define TIMEOUT_INITIAL (50 * MILLISECOND)
#define BACKOFF_LIMIT   (250 * MILLISECOND)

void rtt_sample(struct rtt *rtt, uint64_t sample_ns)
{
    if (rtt->smoothed_ns == 0) {
        *rtt = (struct rtt){max_u64(sample_ns, 1), sample_ns / 2};
        return;
    }
    /* A reply that sat out an outage says little about the next one. */
    sample_ns = min_u64(sample_ns, 2 * rtt_timeout(rtt, 0));

    uint64_t error = excess(sample_ns, rtt->smoothed_ns) + excess(rtt->smoothed_ns, sample_ns);

    rtt->variation_ns = (3 * rtt->variation_ns + error) / 4;
    rtt->smoothed_ns = max_u64((7 * rtt->smoothed_ns + sample_ns) / 8, 1);
}

uint64_t rtt_timeout(const struct rtt *rtt, unsigned backoff)
{
    uint64_t base = rtt->smoothed_ns + 4 * rtt->variation_ns + TIMEOUT_MARGIN;

    if (rtt->smoothed_ns == 0)
        base = TIMEOUT_INITIAL;
    return min_u64(base << min_u64(backoff, 8), BACKOFF_LIMIT);
}

void window_init(struct window *window)
{
    *window = (struct window){.size = WINDOW_INITIAL, .threshold = WINDOW_MAX};
}

void window_delivered(struct window *window)
{
    /* A window that is not being filled has not been shown to be safe. */
    if (window->size == WINDOW_MAX || window->in_flight * 2 < window->size)
        return;
    if (window->size < window->threshold || ++window->credit >= window->size) {
        window->size++;
        window->credit = 0;
    }
}

void window_lost(struct window *window, uint64_t sent_ns, uint64_t now)
{
    if (sent_ns < window->shrunk_ns)
        return;
    window->size = (unsigned)max_u64(window->size * 7 / 10, WINDOW_MIN);
    window->threshold = window->size;
    window->credit = 0;
    window->shrunk_ns = now;
}

void window_collapse(struct window *window)
{
    window->size = WINDOW_MIN;
}
