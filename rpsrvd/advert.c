/* How much to offer, and whether a lease may be granted. */
#include "rpsrvd/state.h"

enum {
    THRESHOLD_BELOW_MAX = 11, /* in points: hundredths of the host's memory */
    ADMISSION_BELOW_MAX = 1,
};

/* Memory in use, and what the leases may yet come to take. */
static uint64_t committed_bytes(const struct lender *lender)
{
    const struct host_figures *host = &lender->advert.host;

    return excess(host->total_bytes, host->available_bytes) +
           excess(store_worst_case(lender->leased_bytes), lender->store.bytes);
}

/* Measures the host, and returns how far its commitments are below MAX less `points`. */
static uint64_t headroom_bytes(struct lender *lender, unsigned points)
{
    struct host_figures *host = &lender->advert.host;

    lender->meter->measure(lender->meter, host);
    return excess(host->total_bytes / 100 * (lender->config.max_percent - points),
                  committed_bytes(lender));
}

void advert_start(struct lender *lender)
{
    lender->advert.bytes = headroom_bytes(lender, THRESHOLD_BELOW_MAX);
    lender->advert.poll_at_ns = lender->now + lender->config.poll_ns;
}

uint64_t advert_run(struct lender *lender)
{
    if (lender->now >= lender->advert.poll_at_ns)
        advert_start(lender);
    return lender->advert.poll_at_ns;
}

uint64_t advert_bytes(const struct lender *lender)
{
    return min_u64(lender->advert.bytes,
                   excess(lender->config.lend_max_bytes, lender->leased_bytes));
}

const char *advert_admit(struct lender *lender, uint64_t bytes)
{
    if (lender->leased_bytes + bytes > lender->config.lend_max_bytes)
        return "it has reached its lend-max";
    if (store_worst_case(bytes) > headroom_bytes(lender, ADMISSION_BELOW_MAX))
        return "its host has too little spare memory";
    lender->advert.bytes = excess(lender->advert.bytes, bytes);
    return NULL;
}

void advert_released(struct lender *lender, uint64_t bytes)
{
    lender->advert.bytes += bytes;
}
