#include "governor/core/fence.h"

#include "governor/core/round.h"

/*
 * A fence stops the group from taking what the rest of the host no longer uses. So it comes down
 * now and then, and the kernel finds the balance again.
 */
#define STANDS_MAX_NS (120 * SECOND)
#define STANDS_MIN_NS (20 * SECOND)
#define DOWN_NS       (3 * SECOND)

#define OVERSHOOT_BYTES (4 * GRAIN_BYTES) /* the kernel charges pages in batches */

enum {
    ROUNDS_OVER_MAX = 3,
};

static uint64_t slack_bytes(const struct confines *confines)
{
    return confines->outer_bytes / 32;
}

static uint64_t best_bytes(const struct confines *confines)
{
    return confines->outer_bytes - slack_bytes(confines);
}

bool confines_meet_own_limit_first(const struct confines *confines)
{
    return confines->limit_bytes <= confines->outer_bytes ||
           is_at_limit(confines->resident_bytes, confines->limit_bytes);
}

uint64_t fence_capacity_bytes(const struct fence *fence, const struct confines *confines)
{
    if (fence->bytes > 0)
        return min_u64(fence->bytes, confines->limit_bytes);
    return confines_meet_own_limit_first(confines) ? confines->limit_bytes : best_bytes(confines);
}

static bool has_had_its_day(const struct fence *fence, const struct confines *confines,
                            uint64_t now)
{
    bool is_too_high = confines->outer_bytes < fence->bytes;

    return now - fence->raised_ns >= (is_too_high ? STANDS_MIN_NS : STANDS_MAX_NS);
}

/* The kernel then slows all of the children down without freeing anything. */
static bool is_breached(const struct fence *fence, const struct confines *confines)
{
    return confines->resident_bytes > fence->bytes + fence->bytes / 8 ||
           fence->rounds_over >= ROUNDS_OVER_MAX;
}

static void follow(struct fence *fence, const struct confines *confines)
{
    uint64_t best = best_bytes(confines), slack = slack_bytes(confines);

    if (best + slack / 2 < fence->bytes || best > fence->bytes + 2 * slack)
        fence->bytes = whole_grains(max_u64(best, fence->least_bytes));
    if (fence->bytes < confines->floor_bytes)
        fence->bytes = whole_grains(confines->floor_bytes + GRAIN_BYTES - 1);
}

void fence_decide(struct fence *fence, const struct confines *confines, bool is_wanted,
                  uint64_t now)
{
    bool is_over = fence->bytes > 0 && confines->resident_bytes > fence->bytes + OVERSHOOT_BYTES;

    fence->rounds_over = is_over ? fence->rounds_over + 1 : 0;
    if (fence->bytes > 0 && (has_had_its_day(fence, confines, now) || is_breached(fence, confines)))
        fence->down_until_ns = now + DOWN_NS;
    if (!is_wanted || !confines->can_fence || now < fence->down_until_ns ||
        confines->floor_bytes >= confines->outer_bytes || confines_meet_own_limit_first(confines)) {
        fence->bytes = 0;
        return;
    }
    if (fence->bytes == 0) {
        fence->raised_ns = now;
        fence->least_bytes = best_bytes(confines) - best_bytes(confines) / 8;
    }
    follow(fence, confines);
}
