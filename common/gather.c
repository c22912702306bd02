#include "common/gather.h"

#define PAUSE_MIN (10 * MICROSECOND)
/* A turn this long has had a batch already. */
#define LONG_TURN (2 * GATHER_PAUSE_MAX)

enum {
    BATCH_MIN = 5,
    BATCH_MAX = 20,
    TRICKLE = 3, /* requests in hand that keep a stream going, though they begin none */
    CREDIT_EARNED = 2,
    CREDIT_MAX = 16,
    TURNS_PER_TRIAL = 512,
    ADAPT_STEPS = 16,
};

static uint64_t pause_ns(const struct gather *gather)
{
    return GATHER_PAUSE_MAX - gather->shortening_ns;
}

/* With all that its callers have, the thread would work in turn with them, not beside them. */
static unsigned batch_of(const struct gather *gather)
{
    return (unsigned)min_u64(max_u64(gather->depth * 5 / 8, BATCH_MIN), BATCH_MAX);
}

static void judge_pause(struct gather *gather, uint64_t gathered)
{
    uint64_t step_ns = pause_ns(gather) / ADAPT_STEPS, in_hand = gather->outstanding + gathered;

    if (gathered > 0 && in_hand >= (gather->credit ? TRICKLE : BATCH_MIN))
        gather->credit = (unsigned)min_u64(gather->credit + CREDIT_EARNED, CREDIT_MAX);
    else if (gather->credit)
        gather->credit--;
    if (in_hand > batch_of(gather))
        gather->shortening_ns =
            min_u64(gather->shortening_ns + step_ns, GATHER_PAUSE_MAX - PAUSE_MIN);
    else if (in_hand > 0 && in_hand < batch_of(gather))
        gather->shortening_ns = excess(gather->shortening_ns, step_ns);
}

void gather_note(struct gather *gather, uint64_t arrived, unsigned outstanding)
{
    if (gather->paused)
        judge_pause(gather, arrived - gather->arrived);
    gather->paused = false;
    gather->arrived = arrived;
    gather->outstanding = outstanding;
    gather->depth = (unsigned)max_u64(gather->depth, outstanding);
}

struct gather_pause gather_next(struct gather *gather, uint64_t work_ns, bool expecting)
{
    if (gather->arrived == 0)
        return (struct gather_pause){0};
    if (++gather->turns % TURNS_PER_TRIAL == 0) {
        gather->depth = 0;
        gather->paused = true;
        return (struct gather_pause){.time_ns = LONG_TURN};
    }
    if (gather->credit == 0)
        return (struct gather_pause){0};
    if (expecting && gather->outstanding >= batch_of(gather))
        return (struct gather_pause){GATHER_PAUSE_MAX, .until_datagram = true};
    gather->paused = work_ns < LONG_TURN;
    return (struct gather_pause){.time_ns = gather->paused ? pause_ns(gather) : 0};
}
