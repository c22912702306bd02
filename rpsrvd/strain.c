#include "rpsrvd/strain.h"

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
 * A copy stalls too, and refaults a source that was read before. But it evicts as much again for
 * what it writes, and none of it was in active use. Refaults that need hardly any eviction are
 * filling free memory, or belong to another cgroup at its own limit: our memory would not help.
 */
static bool evicts_what_it_needs(const struct reclaim *lately)
{
    if (lately->evicted_bytes <= lately->refaulted_bytes / 4)
        return false;
    return lately->refaulted_bytes >= lately->evicted_bytes / 4 * 3 ||
           lately->restored_bytes >= lately->evicted_bytes / 8;
}

/* Returns whether the scope has thrashed for long enough to call for a step. */
static bool judge_scope(struct strain *strain, unsigned scope, const struct reclaim *counts,
                        uint64_t now)
{
    struct strain_window *window = &strain->windows[scope];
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
    strain->calm_at_ns = now + STRAIN_CALM;
    window->thrashed_ns += min_u64(elapsed_ns, WINDOW_WEIGHT_MAX);
    if (window->thrashed_ns < STRAIN_ONSET)
        return false;
    window->thrashed_ns -= STRAIN_STEP;
    strain->in_cgroup = scope != STRAIN_SCOPE_HOST;
    strain->refault_rate_bytes = refault_rate_bytes(&lately, elapsed_ns);
    strain->stall_percent = stall_percent(&lately, elapsed_ns);
    return true;
}

/* Only lending the cache again shows whether the host still needs it, so each failure waits more.
 */
static uint64_t next_wait_ns(const struct strain *strain, uint64_t now)
{
    if (strain->state == STRAIN_THRASHING || strain->state == STRAIN_WARY)
        return strain->wait_ns;
    if (strain->state == STRAIN_RECOVERED && now < strain->wait_end_ns + STRAIN_WAIT_MAX)
        return min_u64(strain->wait_ns * STRAIN_WAIT_GROWTH, STRAIN_WAIT_MAX);
    return STRAIN_WAIT_FIRST;
}

bool strain_judge(struct strain *strain, const struct reclaim scopes[STRAIN_SCOPES], uint64_t now)
{
    bool step = false;

    for (unsigned scope = 0; scope < STRAIN_SCOPES; scope++)
        step |= judge_scope(strain, scope, &scopes[scope], now);
    if (step) {
        strain->wait_ns = next_wait_ns(strain, now);
        strain->state = STRAIN_THRASHING;
    } else if (strain->state == STRAIN_THRASHING && now >= strain->calm_at_ns) {
        strain->wait_end_ns = now + strain->wait_ns;
        strain->state = STRAIN_WARY;
    } else if (strain->state == STRAIN_WARY && now >= strain->wait_end_ns) {
        strain->state = STRAIN_RECOVERED;
    }
    return step;
}

void strain_defer(struct strain *strain)
{
    if (strain->state != STRAIN_THRASHING)
        return;
    for (unsigned scope = 0; scope < STRAIN_SCOPES; scope++) {
        struct strain_window *window = &strain->windows[scope];

        window->thrashed_ns = min_u64(window->thrashed_ns, STRAIN_ONSET - STRAIN_STEP);
    }
}

bool strain_forget(struct strain *strain)
{
    if (strain->state == STRAIN_NONE || strain->state == STRAIN_THRASHING)
        return false;
    strain->state = STRAIN_NONE;
    return true;
}
