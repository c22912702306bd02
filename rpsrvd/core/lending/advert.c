#include "rpsrvd/core/lending/advert.h"

#include "rpsrvd/core/lending/lending.h"

uint64_t advert_step(uint64_t advert_bytes, const struct reading *before, const struct reading *now,
                     unsigned max_percent)
{
    uint64_t threshold =
        excess(points(now, max_percent - THRESHOLD_BELOW_MAX), now->withheld_bytes);
    bool memory_fell = excess(before->total_bytes, before->own_bytes) >
                       excess(now->total_bytes, now->own_bytes) + points(now, MEMORY_DEAD_BAND);
    bool cpu_fell = before->spare_cpu_percent > now->spare_cpu_percent + CPU_DEAD_BAND;

    if (now->committed_bytes > points(now, max_percent))
        return 0;
    if (now->committed_bytes <= threshold && !memory_fell &&
        now->spare_cpu_percent >= CPU_PER_CLIENT) {
        if (now->committed_bytes + advert_bytes <= threshold)
            return advert_bytes + points(now, 10);
        return excess(advert_bytes, points(now, 5));
    }
    return memory_fell || cpu_fell ? excess(advert_bytes, points(now, 20)) : advert_bytes;
}

/* Where it binds the store, the commit limit is one more limit on the host, like a cgroup's. */
static void limit_to_commit(struct host_figures *host, const struct arena *arena)
{
    if (!arena->strict || host->commit_limit_bytes == 0)
        return;
    host->total_bytes = min_u64(host->total_bytes, host->commit_limit_bytes);
    /* What is held for pages yet to come counts as available, as their RAM does. */
    host->available_bytes =
        min_u64(host->available_bytes, host->commit_left_bytes + arena->deposit_bytes);
}

static uint64_t withheld_bytes(const struct host_figures *host, enum thrash_state state)
{
    switch (state) {
    case THRASH_ONGOING:
        return host->total_bytes;
    case THRASH_WARY:
        return excess(host->available_bytes, host->free_bytes);
    case THRASH_RECOVERED:
        return excess(host->available_bytes, host->unmapped_bytes);
    default:
        return 0;
    }
}

const char *advert_restraint(const struct lending *lending)
{
    const struct thrash_detector *detector = &lending->detector;

    if (detector->state == THRASH_ONGOING)
        return detector->in_cgroup ? "its cgroup is thrashing" : "its host is thrashing";
    if (detector->state == THRASH_WARY)
        return detector->in_cgroup ? "its cgroup was thrashing, so it offers only free memory"
                                   : "its host was thrashing, so it offers only free memory";
    return NULL;
}

struct reading advert_measure(struct lending *lending)
{
    struct host_figures *host = &lending->advert.host;

    lending->context->meter->measure(lending->context->meter, host);
    limit_to_commit(host, &lending->serving->store.arena);

    /* Counted this way, filling a lease changes nothing, so it cannot get anyone revoked. */
    uint64_t own_bytes = excess(excess(host->total_bytes, host->available_bytes),
                                store_resident_bytes(&lending->serving->store));

    lending->advert.measured_ns = lending->context->now;
    lending->advert.latest = (struct reading){
        .total_bytes = host->total_bytes,
        .own_bytes = own_bytes,
        .committed_bytes = own_bytes + store_worst_case(lending->leased_bytes),
        .withheld_bytes = withheld_bytes(host, lending->detector.state),
    };
    return lending->advert.latest;
}

/* Measuring reads several files, so the requests that arrive together share one measurement. */
static struct reading current_reading(struct lending *lending)
{
    if (lending->advert.measured_ns != lending->context->now)
        return advert_measure(lending);

    struct reading reading = lending->advert.latest;

    reading.committed_bytes = reading.own_bytes + store_worst_case(lending->leased_bytes);
    return reading;
}

/* How far the commitments, with what is withheld, are below THRESHOLD plus `above` points. */
static uint64_t headroom(const struct lending *lending, const struct reading *reading,
                         unsigned above)
{
    return excess(
        points(reading, lending->context->config.max_percent - THRESHOLD_BELOW_MAX + above),
        reading->committed_bytes + reading->withheld_bytes);
}

/* Returns the reading before this one. */
static struct reading take_reading(struct lending *lending)
{
    struct advert *advert = &lending->advert;
    struct reading before = advert->reading;

    advert->reading = advert_measure(lending);
    advert->reading.spare_cpu_percent =
        lending->context->meter->spare_cpu_percent(lending->context->meter);
    advert->admissible_bytes = headroom(lending, &advert->reading, ADMISSION_ABOVE_THRESHOLD);
    advert->poll_at_ns = lending->context->now + lending->context->config.poll_ns;
    return before;
}

void advert_start(struct lending *lending)
{
    take_reading(lending);
    lending->advert.bytes = headroom(lending, &lending->advert.reading, 0);
}

uint64_t advert_run(struct lending *lending)
{
    struct advert *advert = &lending->advert;

    if (lending->context->now >= advert->poll_at_ns) {
        struct reading before = take_reading(lending);

        advert->bytes = advert_step(advert->bytes, &before, &advert->reading,
                                    lending->context->config.max_percent);
    }
    return advert->poll_at_ns;
}

uint64_t advert_admissible_bytes(const struct lending *lending)
{
    if (lending->state != LENDING || lending->detector.state == THRASH_ONGOING)
        return 0;
    return min_u64(lending->advert.admissible_bytes / store_worst_case(PAGE_BYTES) * PAGE_BYTES,
                   excess(lending->context->config.lend_max_bytes, lending->leased_bytes));
}

uint64_t advert_bytes(const struct lending *lending)
{
    return min_u64(lending->advert.bytes / store_worst_case(PAGE_BYTES) * PAGE_BYTES,
                   advert_admissible_bytes(lending));
}

int advert_secure(struct lending *lending, uint64_t leased_bytes)
{
    /* The margin pays for the pages even when other programs have used up the kernel's reserves. */
    uint64_t margin_bytes = leased_bytes > 0 ? lending->advert.host.commit_reserve_bytes : 0;

    return arena_promise(&lending->serving->store.arena,
                         store_worst_case(leased_bytes) + margin_bytes);
}

const char *advert_closed(const struct lending *lending)
{
    return lending->state == LENDING ? NULL : "it has stopped lending";
}

const char *advert_admit_some(struct lending *lending, uint64_t least_bytes, uint64_t *bytes)
{
    struct advert *advert = &lending->advert;
    uint64_t allowed_bytes = excess(lending->context->config.lend_max_bytes, lending->leased_bytes);

    if (advert_closed(lending))
        return advert_closed(lending);
    if (max_u64(least_bytes, PAGE_BYTES) > allowed_bytes)
        return "it has reached its lend-max";

    struct reading reading = current_reading(lending);
    const char *restraint = advert_restraint(lending);

    advert->admissible_bytes = headroom(lending, &reading, ADMISSION_ABOVE_THRESHOLD);
    *bytes = min_u64(min_u64(*bytes, allowed_bytes) / PAGE_BYTES,
                     advert->admissible_bytes / store_worst_case(PAGE_BYTES)) *
             PAGE_BYTES;
    if (*bytes < least_bytes)
        return restraint ? restraint : "its host has too little spare memory";
    if (advert_secure(lending, lending->leased_bytes + *bytes) < 0)
        return "its host has reached its commit limit";
    advert->admissible_bytes -= store_worst_case(*bytes);
    advert->bytes = excess(advert->bytes, store_worst_case(*bytes));
    return NULL;
}

const char *advert_admit(struct lending *lending, uint64_t bytes)
{
    return advert_admit_some(lending, bytes, &bytes);
}

void advert_released(struct lending *lending, uint64_t bytes)
{
    lending->advert.bytes += store_worst_case(bytes);
    lending->advert.admissible_bytes += store_worst_case(bytes);
}
