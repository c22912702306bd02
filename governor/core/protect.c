#include "governor/core/protect.h"

/* Of the time that the faulting children spend working or paging, the part that is work. */
#define THRASHING_BELOW 0.6
#define RECOVERED_ABOVE 0.8

#define BUSY_FROM 0.1 /* of a processor */

enum {
    LONGEST_TURNS = 4, /* with the time that a child takes to get its pages back */
    BARRED_TURNS = 10,
    HOPELESS_ROUNDS = 4, /* not seconds, since a round may be late */
    AMPLE_SHARE = 8,     /* of the capacity */
    NOISE_SHARE = 64,
};

void protect_init(struct protect *protect)
{
    *protect = (struct protect){0};
    list_init(&protect->shielded);
}

static bool is_shielded(const struct child *child)
{
    return !list_empty(&child->protect.link);
}

static void release(struct child *child)
{
    list_remove(&child->protect.link);
    child->protect.is_waiting = child->is_held_back = false;
}

void protect_stand_down(struct protect *protect, const struct round *round)
{
    protect->is_engaged = false;
    list_for_each (at, round->children)
        release(child_at(at));
}

/* It takes two to begin. After that, one that thrashes may do so because another is shielded. */
static bool is_thrashing(const struct protect *protect, const struct round *round)
{
    double work = 0, lost = 0;
    unsigned count = 0;

    list_for_each (at, round->children) {
        const struct child *child = child_at(at);

        if (child->is_held_back && child->is_faulting)
            return true;
        count += child->is_faulting || child->granted_bytes > 0;
        work += child->is_faulting ? child->rates.user : 0;
        lost += child->is_faulting ? child->rates.lost : 0;
    }
    if (protect->is_engaged)
        return work < RECOVERED_ABOVE * (work + lost);
    return count >= 2 && work < THRASHING_BELOW * (work + lost);
}

/* With some room to grow. */
static uint64_t shield_bytes(const struct child *child)
{
    uint64_t need = child_need_bytes(child);

    return need + need / 8;
}

static bool thrashes(const struct child *child)
{
    const struct rates *rates = &child->rates;

    return child->is_faulting && rates->user < THRASHING_BELOW * (rates->user + rates->lost);
}

/* It has all that there is to give, and thrashes all the same. */
static bool seems_hopeless(const struct child *child)
{
    uint64_t granted = child->granted_bytes;

    return thrashes(child) && granted < child_need_bytes(child) &&
           child->reading.resident_bytes >= granted - granted / 8;
}

/* Only a child that has the room to itself may try with less than it needs. */
static bool fits(const struct child *child, const struct round *round, uint64_t bytes)
{
    return !round->has_granted || child_cost_bytes(child, bytes) <= round->room_bytes;
}

static void shield(struct child *child, struct round *round)
{
    uint64_t bytes = shield_bytes(child);

    /* Its size wavers while pages are on their way, and the shield should not. */
    if (child_need_bytes(child) > child->protect.bytes - child->protect.bytes / 16 ||
        bytes < child->protect.bytes / 2)
        child->protect.bytes = bytes;
    round_grant(round, child, child->protect.bytes);
    child->verdict = VERDICT_SHIELDED;
}

static bool is_turn_over(const struct child *child, const struct round *round)
{
    uint64_t turn_ns = round->config->turn_ns;

    return round->now - child->protect.loaded_ns >= turn_ns ||
           round->now - child->protect.since_ns >= LONGEST_TURNS * turn_ns;
}

static void continue_turn(struct child *child, struct round *round)
{
    uint64_t need = child_need_bytes(child);

    if (thrashes(child) && child_is_growing(child))
        child->protect.loaded_ns = round->now;
    if (is_turn_over(child, round) || child_is_idle(child, round->now) ||
        child->granted_bytes > 0 || !fits(child, round, need - need / 8)) {
        release(child);
    } else if (child->protect.hopeless_rounds >= HOPELESS_ROUNDS) {
        child->protect.barred_until_ns = round->now + BARRED_TURNS * round->config->turn_ns;
        release(child);
    } else {
        shield(child, round);
        child->protect.hopeless_rounds =
            seems_hopeless(child) ? child->protect.hopeless_rounds + 1 : 0;
    }
}

static void update_wait(struct child *child, const struct round *round)
{
    bool is_barred = round->now < child->protect.barred_until_ns;
    bool wants_turn = child->is_faulting && !is_shielded(child) && child->granted_bytes == 0;

    if (wants_turn && !child->protect.is_waiting)
        child->protect.since_ns = round->now;
    child->protect.is_waiting = wants_turn && !is_barred;
    if (wants_turn && child->verdict == VERDICT_FAULTING)
        child->verdict = is_barred ? VERDICT_TOO_LARGE : VERDICT_WAITING;
}

uint64_t protect_oldest_wait_ns(const struct round *round)
{
    uint64_t oldest = NEVER;

    list_for_each (at, round->children)
        if (child_at(at)->protect.is_waiting)
            oldest = min_u64(oldest, child_at(at)->protect.since_ns);
    return oldest;
}

/* The least hungry of those that have waited about the longest. No later one can overtake them. */
static struct child *next_in_line(const struct round *round)
{
    uint64_t oldest = protect_oldest_wait_ns(round);
    struct child *next = NULL;

    list_for_each (at, round->children) {
        struct child *child = child_at(at);

        if (child->protect.is_waiting &&
            child->protect.since_ns - oldest <= round->config->turn_ns / 2 &&
            (!next || child_hunger_bytes(child) < child_hunger_bytes(next)))
            next = child;
    }
    return next;
}

static void begin_turn(struct protect *protect, struct child *child, struct round *round)
{
    child->protect.is_waiting = false;
    child->protect.since_ns = child->protect.loaded_ns = round->now;
    child->protect.hopeless_rounds = 0;
    child->protect.bytes = 0;
    list_append(&protect->shielded, &child->protect.link);
    shield(child, round);
}

/* One that works well in spite of the others lacks the least. To rob it first would be a waste. */
static void shield_the_busy(struct protect *protect, struct round *round)
{
    list_for_each (at, round->children) {
        struct child *child = child_at(at);

        if (child->verdict == VERDICT_CONTENT && child->rates.user >= BUSY_FROM &&
            child_cost_bytes(child, child_need_bytes(child)) <= round->room_bytes)
            begin_turn(protect, child, round);
    }
}

/* What will be free once the shielded have their pages back. */
static uint64_t spare_bytes(const struct protect *protect, const struct round *round)
{
    uint64_t spare = round->free_bytes;

    list_for_each (at, &protect->shielded) {
        const struct child *child = container_of(at, struct child, protect.link);

        if (child->is_faulting)
            spare = excess(spare, child_hunger_bytes(child));
    }
    return spare;
}

/* Its hunger is a guess: it counts cold pages, and may leave out files. */
static bool could_use(const struct child *child, const struct round *round, uint64_t spare)
{
    return spare >= round->capacity_bytes / AMPLE_SHARE ||
           spare >= max_u64(child_hunger_bytes(child), round->capacity_bytes / NOISE_SHARE);
}

/*
 * Paging to remote memory takes processor time, most of it outside the child that faults. A child
 * that is left to thrash would thus take the processor from those whose turn it is. One that is
 * only filling free memory will soon be done.
 */
static void hold_back(const struct protect *protect, const struct round *round)
{
    bool is_of_use = round->may_hold_back && !list_empty(&protect->shielded);
    uint64_t spare = spare_bytes(protect, round);

    list_for_each (at, round->children) {
        struct child *child = child_at(at);

        child->is_held_back = is_of_use && child->verdict == VERDICT_WAITING &&
                              !could_use(child, round, spare) &&
                              (child->is_held_back || thrashes(child));
        if (child->is_held_back)
            child->verdict = VERDICT_HELD_BACK;
    }
}

static bool is_short_of_files(const struct round *round)
{
    double file_refaults = 0, refaults = 0;

    list_for_each (at, round->children) {
        file_refaults += child_at(at)->rates.file_refaults;
        refaults += child_at(at)->rates.refaults;
    }
    return file_refaults > refaults / 2;
}

/*
 * A hunger for files is a guess, and one that streams through them is never sated. So it is not met
 * from what the kernel has left to children that are quiet. The busy ones take turns instead.
 */
static void spare_the_quiet(struct round *round)
{
    list_for_each (at, round->children) {
        const struct child *child = child_at(at);

        if (!child->is_faulting && !is_shielded(child) && child->rates.user < BUSY_FROM)
            round->room_bytes =
                excess(round->room_bytes, child_cost_bytes(child, child->reading.resident_bytes));
    }
}

void protect_decide(struct protect *protect, struct round *round)
{
    bool wants_turns = is_thrashing(protect, round);
    struct child *next;

    if (is_short_of_files(round))
        spare_the_quiet(round);
    list_for_each (at, &protect->shielded)
        continue_turn(container_of(at, struct child, protect.link), round);
    if (!wants_turns && list_empty(&protect->shielded)) {
        protect_stand_down(protect, round);
        return;
    }
    if (!protect->is_engaged)
        shield_the_busy(protect, round);
    protect->is_engaged = true;
    list_for_each (at, round->children)
        update_wait(child_at(at), round);
    while (wants_turns && round->room_bytes > 0 && (next = next_in_line(round)) &&
           fits(next, round, child_need_bytes(next)))
        begin_turn(protect, next, round);
    hold_back(protect, round);
}
