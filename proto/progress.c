#include "proto/progress.h"

/* A shorter wait is put down to scheduling. */
#define GAP_MIN (50 * MILLISECOND)

enum {
    GAP_ROUND_TRIPS = 8, /* of the large ping that follows it */
    STALL_ROUND_TRIPS = 32,
    PATIENCE_GROWTH_MAX = 4,
    GROUP_SAMPLES = 16,
};

void progress_init(struct progress *progress)
{
    *progress = (struct progress){0};
    for (unsigned i = 0; i < LANES; i++)
        progress->watches[i].since_ns = NEVER;
}

void progress_watch(struct progress *progress, enum lane_index lane, uint64_t ordinal, uint64_t now)
{
    struct watch *watch = &progress->watches[lane];

    if (watch->active)
        return;
    watch->active = true;
    watch->ordinal = ordinal;
    watch->since_ns = min_u64(watch->since_ns, now);
}

static void acquit(struct watch *watch, uint64_t now)
{
    watch->since_ns = watch->active ? now : NEVER;
    watch->abandoned = watch->lossy = false;
}

void progress_completed(struct progress *progress, enum lane_index lane, uint64_t ordinal,
                        bool large, uint64_t now)
{
    struct watch *own = &progress->watches[lane];

    for (unsigned i = 0; i < LANES; i++)
        if (progress->watches[i].since_ns != NEVER && ordinal < progress->watches[i].ordinal)
            progress->watches[i].since_ns = now;
    own->completed_ns = now;
    if (ordinal == own->ordinal)
        own->active = false;
    if (!own->active || large)
        acquit(own, now);
}

void progress_cancelled(struct progress *progress, enum lane_index lane, uint64_t ordinal)
{
    struct watch *watch = &progress->watches[lane];

    if (watch->active && ordinal == watch->ordinal) {
        watch->active = false;
        watch->abandoned = true;
    }
}

void progress_doubt(struct progress *progress, uint64_t now)
{
    struct watch *watch = &progress->watches[LANE_READ];

    watch->abandoned = true;
    watch->since_ns = min_u64(watch->since_ns, now);
}

void progress_sample(struct progress *progress, uint64_t round_trip_ns)
{
    uint64_t *shortest_ns = progress->shortest_ns;

    if (progress->samples++ % GROUP_SAMPLES == 0) {
        shortest_ns[1] = shortest_ns[0];
        shortest_ns[0] = round_trip_ns;
    }
    shortest_ns[0] = min_u64(shortest_ns[0], round_trip_ns);
}

static void settle_gap(struct progress *progress, bool counts)
{
    /* One outage, however long, is no stutter. */
    uint64_t more_ns = progress->arrears_ns + min_u64(progress->gap_ns, progress->patience_ns);

    progress->arrears_ns = counts ? min_u64(more_ns, 2 * progress->patience_ns)
                                  : excess(progress->arrears_ns, progress->gap_ns);
    progress->gap_ns = 0;
}

void progress_heard(struct progress *progress, uint64_t quiet_ns, uint64_t awaited_ns, uint64_t now)
{
    uint64_t gap_ns = awaited_ns > GAP_MIN && progress->patience_ns ? awaited_ns : 0;

    progress->arrears_ns = excess(progress->arrears_ns, excess(quiet_ns, gap_ns));
    if (gap_ns == 0)
        return;
    settle_gap(progress, false);
    progress->gap_ns = gap_ns;
    progress->gap_ended_ns = now;
    /* A gap is no stall, which needs answers. */
    for (unsigned i = 0; i < LANES; i++)
        if (progress->watches[i].since_ns != NEVER)
            progress->watches[i].since_ns = min_u64(progress->watches[i].since_ns + gap_ns, now);
}

void progress_drained(struct progress *progress, uint64_t now)
{
    for (unsigned i = 0; i < LANES; i++)
        if (progress->watches[i].since_ns != NEVER && !progress->watches[i].lossy)
            progress->watches[i].since_ns = now;
}

void progress_probed(struct progress *progress, uint64_t sent_ns, uint64_t now)
{
    bool held_back = progress->paced;

    progress->carries_pages = true;
    if (progress->gap_ns && sent_ns >= progress->gap_ended_ns) {
        uint64_t explained_ns = GAP_ROUND_TRIPS * (now - sent_ns);

        progress->probe_pause_ns = min_u64(explained_ns, progress_limit_ns(progress) / 2);
        settle_gap(progress, explained_ns <= progress->gap_ns);
    }
    for (unsigned i = 0; i < LANES; i++) {
        struct watch *watch = &progress->watches[i];

        if (watch->abandoned || (held_back && !watch->lossy))
            acquit(watch, now);
        watch->lossy = false;
        held_back |= watch->completed_ns && now < watch->completed_ns + progress->patience_ns;
    }
}

uint64_t progress_limit_ns(const struct progress *progress)
{
    uint64_t queue_ns =
        STALL_ROUND_TRIPS * min_u64(progress->shortest_ns[0], progress->shortest_ns[1]);

    return min_u64(max_u64(progress->patience_ns, queue_ns),
                   PATIENCE_GROWTH_MAX * progress->patience_ns);
}

static bool has_waited(const struct progress *progress, enum lane_index lane, uint64_t time_ns,
                       uint64_t now)
{
    return excess(now, progress->watches[lane].since_ns) >= time_ns;
}

void progress_judge(struct progress *progress, uint64_t now)
{
    bool stuttered = progress->faults & FAULT_STUTTERS;
    uint64_t limit_ns = progress_limit_ns(progress);

    progress->faults = 0;
    if (progress->patience_ns == 0)
        return;
    if (progress->arrears_ns > (stuttered ? 0 : progress->patience_ns))
        progress->faults |= FAULT_STUTTERS;
    if (has_waited(progress, LANE_READ, limit_ns, now) ||
        has_waited(progress, LANE_BULK_READ, limit_ns, now)) {
        progress->faults |= FAULT_READS_STALL;
        /* Requests to read are lost with the pages beside them, and may only have been first. */
        limit_ns -= limit_ns / 4;
    }
    if (has_waited(progress, LANE_WRITE, limit_ns, now) ||
        has_waited(progress, LANE_BULK_WRITE, limit_ns, now))
        progress->faults |= FAULT_WRITES_STALL;
}

uint64_t progress_owed_since(const struct progress *progress)
{
    uint64_t since_ns = NEVER;

    for (unsigned i = 0; i < LANES && progress->patience_ns; i++)
        since_ns = min_u64(since_ns, progress->watches[i].since_ns);
    return since_ns;
}
