#include "rpsrvd/core/lending/thrash.h"

/* The kernel evicts in bursts, which can be this far apart where a slow disk paces the refaults. */
#define WINDOW_MAX (60 * SECOND)
/* One window is never enough for a step, however long it was. */
#define WINDOW_WEIGHT_MAX (2 * SECOND)

enum {
    COSTLY_STALL_PERCENT = 10,
    COSTLY_RAM_SHARE = 4096, /* refaults in a second: 16 MiB of 64 GiB, but at least 1 MiB */
};

/* Counts start again when a cgroup is replaced. */
static struct reclaim growth(const struct reclaim *start, const struct reclaim *end)
{
    return (struct reclaim){
        .total_bytes = min_u64(start->total_bytes, end->total_bytes),
        .evicted_bytes = excess(end->evicted_bytes, start->evicted_bytes),
        .refaulted_bytes = excess(end->refaulted_bytes, start->refaulted_bytes),
        .restored_bytes = excess(end->restored_bytes, start->restored_bytes),
        .stalled_ns = excess(end->stalled_ns, start->stalled_ns),
        .written_bytes = excess(end->written_bytes, start->written_bytes),
    };
}

static uint64_t refault_rate_bytes(const struct reclaim *lately, uint64_t elapsed_ns)
{
    return lately->refaulted_bytes / (elapsed_ns / MILLISECOND) * (SECOND / MILLISECOND);
}

static unsigned stall_percent(const struct reclaim *lately, uint64_t elapsed_ns)
{
    return (unsigned)(min_u64(lately->stalled_ns, elapsed_ns) * 100 / elapsed_ns);
}

static bool is_costly(const struct reclaim *lately, uint64_t elapsed_ns)
{
    if (lately->total_bytes == 0)
        return false;
    return stall_percent(lately, elapsed_ns) >= COSTLY_STALL_PERCENT ||
           refault_rate_bytes(lately, elapsed_ns) >=
               max_u64(lately->total_bytes / COSTLY_RAM_SHARE, MIB);
}

/*
 * A copy stalls too, and refaults a source that was read before. But it writes as much as it
 * reads, and none of it was in active use. A backup that only reads hides no refaults. Refaults
 * that need hardly any eviction are filling free memory, or belong to another cgroup at its own
 * limit: our memory would not help.
 */
static bool evicts_what_it_needs(const struct reclaim *lately)
{
    if (lately->evicted_bytes <= lately->refaulted_bytes / 4)
        return false;
    return lately->refaulted_bytes >= lately->evicted_bytes / 4 * 3 ||
           excess(lately->refaulted_bytes, lately->written_bytes) >= lately->evicted_bytes / 4 ||
           lately->restored_bytes >= lately->evicted_bytes / 8;
}

/* Returns whether the scope has thrashed for long enough to call for a step. */
static bool judge_scope(struct thrash_detector *detector, unsigned scope,
                        const struct reclaim *counts, uint64_t now)
{
    struct thrash_window *window = &detector->windows[scope];
    struct reclaim lately = growth(&window->start, counts);
    uint64_t elapsed_ns = max_u64(now - window->start_ns, MILLISECOND);
    bool costly = is_costly(&lately, elapsed_ns);

    if (costly && lately.evicted_bytes == 0 && elapsed_ns < WINDOW_MAX)
        return false;
    window->start = *counts;
    window->start_ns = now;
    if (!costly || !evicts_what_it_needs(&lately)) {
        window->thrashed_ns = excess(window->thrashed_ns, elapsed_ns);
        return false;
    }
    detector->calm_at_ns = now + THRASH_CALM;
    window->thrashed_ns += min_u64(elapsed_ns, WINDOW_WEIGHT_MAX);
    if (window->thrashed_ns < THRASH_ONSET)
        return false;
    window->thrashed_ns -= THRASH_STEP;
    detector->in_cgroup = scope != RECLAIM_SCOPE_HOST;
    detector->refault_rate_bytes = refault_rate_bytes(&lately, elapsed_ns);
    detector->stall_percent = stall_percent(&lately, elapsed_ns);
    return true;
}

/* Only lending the cache again shows whether the host still needs it, so each failure waits more.
 */
static uint64_t next_wait_ns(const struct thrash_detector *detector, uint64_t now)
{
    if (detector->state == THRASH_ONGOING || detector->state == THRASH_WARY)
        return detector->wait_ns;
    if (detector->state == THRASH_RECOVERED && now < detector->wait_end_ns + THRASH_WAIT_MAX)
        return min_u64(detector->wait_ns * THRASH_WAIT_GROWTH, THRASH_WAIT_MAX);
    return THRASH_WAIT_FIRST;
}

bool thrash_judge(struct thrash_detector *detector, const struct reclaim scopes[RECLAIM_SCOPES],
                  uint64_t now)
{
    bool step = false;

    for (unsigned scope = 0; scope < RECLAIM_SCOPES; scope++)
        step |= judge_scope(detector, scope, &scopes[scope], now);
    if (step) {
        detector->wait_ns = next_wait_ns(detector, now);
        detector->state = THRASH_ONGOING;
    } else if (detector->state == THRASH_ONGOING && now >= detector->calm_at_ns) {
        detector->wait_end_ns = now + detector->wait_ns;
        detector->state = THRASH_WARY;
    } else if (detector->state == THRASH_WARY && now >= detector->wait_end_ns) {
        detector->state = THRASH_RECOVERED;
    }
    return step;
}

void thrash_defer(struct thrash_detector *detector)
{
    if (detector->state != THRASH_ONGOING)
        return;
    for (unsigned scope = 0; scope < RECLAIM_SCOPES; scope++) {
        struct thrash_window *window = &detector->windows[scope];

        window->thrashed_ns = min_u64(window->thrashed_ns, THRASH_ONSET - THRASH_STEP);
    }
}

bool thrash_forget(struct thrash_detector *detector)
{
    if (detector->state == THRASH_NONE || detector->state == THRASH_ONGOING)
        return false;
    detector->state = THRASH_NONE;
    return true;
}
