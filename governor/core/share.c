#include "governor/core/share.h"

#define FADE       0.9
#define GAIN_MIN   0.1 /* in hit rate, for which a child is given memory; half of it to keep that */
#define BETTER_BY  1.1 /* a plan must be, to replace the one in force */
#define PLAN_NS    (3 * SECOND)
#define LOADING_NS (60 * SECOND)

enum {
    STEPS = 64,      /* in which the room is divided */
    RIVALS_MAX = 64, /* the heaviest; no more could have a step each */
};

/* A child that is in the running. */
struct rival {
    struct child *child;
    double gain[STEPS + 1];    /* in hit rate, from so many steps */
    uint8_t choice[STEPS + 1]; /* its steps, if it and those before it have so many */
};

struct contest {
    struct rival rivals[RIVALS_MAX];
    unsigned count;
    uint64_t step_bytes;
    double refault_cost; /* in seconds */
};

/* While a child grows, its refaults belong to no one size. One that is held back tells nothing. */
void share_learn(struct share *share, const struct round *round)
{
    share->lost *= FADE;
    share->refaults *= FADE;
    list_for_each (at, round->children) {
        struct child *child = child_at(at);

        if (child->is_held_back)
            continue;
        if (child->is_faulting) {
            share->lost += child->rates.lost;
            share->refaults += child->rates.refaults;
        }
        if (child->active_ns == round->now && !child_is_growing(child))
            curve_learn(&child->share.curve, child->reading.resident_bytes, child->rates.refaults,
                        child->rates.user, round->now);
    }
}

void share_stand_down(struct share *share, const struct round *round)
{
    share->planned_ns = 0;
    list_for_each (at, round->children)
        child_at(at)->share.bytes = 0;
}

static double hit_rate(const struct contest *contest, const struct child *child, uint64_t bytes)
{
    uint64_t most = child_kept_bytes(child) + STEPS * contest->step_bytes;
    double misses = curve_misses(&child->share.curve, bytes, child_need_bytes(child), most);

    return 1 / (1 + contest->refault_cost * misses);
}

static double gain_from(const struct contest *contest, const struct child *child, uint64_t bytes)
{
    return hit_rate(contest, child, bytes) - hit_rate(contest, child, child_kept_bytes(child));
}

/* The kernel takes pages from a child that reaches its protection, so that is set a little high. */
static uint64_t padded(uint64_t bytes)
{
    return bytes + bytes / 16;
}

static uint64_t unpadded(uint64_t bytes)
{
    return bytes - bytes / 17;
}

static uint64_t bytes_for(const struct contest *contest, const struct child *child, unsigned steps)
{
    return steps ? child_kept_bytes(child) + steps * contest->step_bytes : 0;
}

static bool outranks(const struct child *child, const struct child *other)
{
    if (child->reading.weight != other->reading.weight)
        return child->reading.weight > other->reading.weight;
    return child->share.bytes > other->share.bytes;
}

/* Returns its place, which may have been a lighter child's, or NULL. */
static struct rival *enter(struct contest *contest, const struct child *child)
{
    struct rival *lightest = contest->rivals;

    if (contest->count < RIVALS_MAX)
        return &contest->rivals[contest->count++];
    for (struct rival *rival = lightest; rival < contest->rivals + RIVALS_MAX; rival++)
        if (outranks(lightest->child, rival->child))
            lightest = rival;
    return outranks(child, lightest->child) ? lightest : NULL;
}

static void consider(struct contest *contest, struct child *child)
{
    struct rival entry = {.child = child}, *place;

    child->share.could_gain = false;
    for (unsigned steps = 1; steps <= STEPS; steps++) {
        double gain = gain_from(contest, child, bytes_for(contest, child, steps));

        entry.gain[steps] = gain >= GAIN_MIN ? gain : 0;
        child->share.could_gain |= gain >= GAIN_MIN;
    }
    if (child->share.could_gain && (place = enter(contest, child)))
        *place = entry;
}

/*
 * A knapsack, since the curves have cliffs that a search by slope would never climb. Each step has
 * a small price, so that nobody is given what it has no use for. Returns the best sum.
 */
static double solve(struct contest *contest)
{
    double best[STEPS + 1] = {0};

    for (struct rival *rival = contest->rivals; rival < contest->rivals + contest->count; rival++) {
        for (unsigned total = STEPS; total > 0; total--) {
            for (unsigned own = 1; own <= total; own++) {
                double worth = rival->gain[own] - GAIN_MIN / 2 * own / STEPS;
                double sum = best[total - own] + worth * rival->child->reading.weight;

                if (sum > best[total]) {
                    best[total] = sum;
                    rival->choice[total] = (uint8_t)own;
                }
            }
        }
    }
    return best[STEPS];
}

/* A child that was given much in hope may turn out to need little. */
static uint64_t trimmed(const struct contest *contest, const struct child *child, uint64_t bytes)
{
    double enough = gain_from(contest, child, padded(bytes)) - GAIN_MIN / 10;

    if (enough < GAIN_MIN / 2)
        return 0;
    while (bytes > GRAIN_BYTES && gain_from(contest, child, bytes / 2) >= enough)
        bytes -= bytes / 4;
    return bytes;
}

/*
 * The sum of the plan in force, once it is trimmed. Its padding counts, or noise would push a child
 * at the edge of a cliff over it, and equals would take turns.
 */
static double review(const struct contest *contest, const struct round *round)
{
    uint64_t cost = 0;
    double sum = 0;

    list_for_each (at, round->children) {
        struct child *child = child_at(at);

        if (child->share.bytes > 0)
            child->share.bytes = trimmed(contest, child, child->share.bytes);
        if (child->share.bytes > 0)
            sum += gain_from(contest, child, padded(child->share.bytes)) * child->reading.weight;
        cost += child_cost_bytes(child, child->share.bytes);
    }
    return cost <= round->room_bytes ? sum : 0;
}

static void plan(struct share *share, const struct round *round)
{
    struct contest contest = {
        .step_bytes = unpadded(round->room_bytes) / STEPS,
        .refault_cost = share->refaults > 0 ? share->lost / share->refaults : 0,
    };

    list_for_each (at, round->children)
        if (!child_is_idle(child_at(at), round->now))
            consider(&contest, child_at(at));
    if (solve(&contest) > BETTER_BY * review(&contest, round)) {
        share_stand_down(share, round);
        for (unsigned i = contest.count, left = STEPS; i-- > 0;) {
            const struct rival *rival = &contest.rivals[i];

            rival->child->share.bytes = bytes_for(&contest, rival->child, rival->choice[left]);
            left -= rival->choice[left];
        }
    }
    share->planned_ns = round->now;
}

/* A plan is judged only once its children have taken up what it gave them. */
static bool is_plan_due(const struct share *share, const struct round *round)
{
    uint64_t age_ns = round->now - share->planned_ns;

    if (share->planned_ns == 0 || age_ns >= LOADING_NS)
        return true;
    list_for_each (at, round->children)
        if (child_at(at)->share.bytes > 0 && child_is_growing(child_at(at)))
            return false;
    return age_ns >= PLAN_NS;
}

static unsigned count_active(const struct round *round)
{
    unsigned count = 0;

    list_for_each (at, round->children)
        count += !child_is_idle(child_at(at), round->now);
    return count;
}

void share_decide(struct share *share, struct round *round)
{
    if (count_active(round) < 2) {
        share_stand_down(share, round);
        return;
    }
    if (is_plan_due(share, round))
        plan(share, round);
    list_for_each (at, round->children) {
        struct child *child = child_at(at);

        if (child_is_idle(child, round->now))
            child->share.bytes = 0;
        if (child->share.bytes > 0) {
            round_grant(round, child, padded(child->share.bytes));
            child->verdict = VERDICT_FAVOURED;
        } else if (child->is_faulting) {
            child->verdict = child->share.could_gain ? VERDICT_OUTWEIGHED : VERDICT_GAINS_NOTHING;
        }
    }
}
