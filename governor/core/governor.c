#include "governor/core/governor.h"

#include "governor/core/offload.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define ALERT_NS (3 * SECOND)
#define SHORT_NS (5 * SECOND) /* a shortage lasts, after the last sign of it */

enum {
    ALERT_STALL_SHARE = 100, /* stalls for one part in this many of the time */
    ALERT_REFAULTS = 50,     /* in a second */
    MARGIN_SHARE = 8,        /* one part in this many of the capacity is never granted */
    CRUMB_SHARE = 32,        /* less than one part in this many is not worth granting */
    SHARE_TURNS = 5,         /* for each that protect has to itself */
};

void governor_init(struct governor *governor, const struct governor_config *config)
{
    *governor = (struct governor){.config = *config};
    list_init(&governor->children);
    protect_init(&governor->protect);
}

static void forget(struct child *child)
{
    list_remove(&child->link);
    list_remove(&child->protect.link);
    free(child);
}

void governor_free(struct governor *governor)
{
    list_for_each (at, &governor->children)
        forget(child_at(at));
}

/* The kernel counts no stall for a page that it did not take to be part of the working set. */
static bool is_alarming(const struct pulse *pulse, const struct pulse *earlier, uint64_t elapsed_ns)
{
    return excess(pulse->stall_ns, earlier->stall_ns) > elapsed_ns / ALERT_STALL_SHARE ||
           excess(pulse->refaults, earlier->refaults) > elapsed_ns / (SECOND / ALERT_REFAULTS);
}

bool governor_wants_readings(struct governor *governor, const struct pulse *pulse, uint64_t now)
{
    if (governor->polled_ns != 0 && is_alarming(pulse, &governor->pulse, now - governor->polled_ns))
        governor->alert_until_ns = now + ALERT_NS;
    governor->pulse = *pulse;
    governor->polled_ns = now;
    return governor->decided_ns == 0 || governor->is_short || now < governor->alert_until_ns ||
           (governor->config.offload && now >= governor->offload_due_ns);
}

/* Children come in the same order each time, and go to the end, so the next is at the front. */
static struct child *find(struct governor *governor, uint64_t id)
{
    list_for_each (at, &governor->children)
        if (child_at(at)->reading.id == id)
            return child_at(at);
    return NULL;
}

int governor_observe(struct governor *governor, const char *name, const struct reading *reading)
{
    struct child *child = find(governor, reading->id);

    if (!child) {
        child = calloc(1, sizeof(*child));
        if (!child)
            return -ENOMEM;
        list_init(&child->link);
        list_init(&child->protect.link);
        snprintf(child->name, sizeof(child->name), "%s", name);
        child->earlier = *reading;
    }
    child->reading = *reading;
    child->is_seen = true;
    list_move_to_end(&governor->children, &child->link);
    return 0;
}

/* Those that were observed have gone to the end. */
static void forget_the_unseen(struct governor *governor)
{
    while (!list_empty(&governor->children) && !child_at(governor->children.next)->is_seen)
        forget(child_at(list_pop(&governor->children)));
}

static void update_children(const struct round *round)
{
    list_for_each (at, round->children) {
        struct child *child = child_at(at);

        child_update(child, round->elapsed_ns, round->now);
        child->is_seen = false;
        child->granted_bytes = child->reclaim_bytes = 0;
        child->verdict = child->is_faulting ? VERDICT_FAULTING : VERDICT_CONTENT;
        if (child_is_at_own_limit(child))
            child->verdict = VERDICT_AT_OWN_LIMIT;
    }
}

/*
 * Refaults without evictions are only pages that come back into free memory. A child that is held
 * back may show neither, so the shortage is taken to last until it has had its turn.
 */
static bool shows_shortage(const struct round *round, bool is_full)
{
    double refaults = 0, evictions = 0;

    list_for_each (at, round->children) {
        const struct child *child = child_at(at);

        if (child->is_held_back)
            return true;
        refaults += child->is_faulting ? child->rates.refaults : 0;
        evictions += child_is_at_own_limit(child) ? 0 : child->rates.evictions;
    }
    return is_full && refaults > 0 && evictions >= refaults / 2;
}

static uint64_t usable_bytes(const struct governor *governor)
{
    return governor->capacity_bytes - governor->capacity_bytes / MARGIN_SHARE;
}

/*
 * Reclaim from above divides the group's soft protection among those of its children. To grant
 * more than that would weaken each one that the administrator has set, once its child uses it.
 */
static uint64_t grantable_bytes(const struct governor *governor, const struct confines *confines)
{
    uint64_t left = confines->low_bytes;
    bool has_lows = false;

    list_for_each (at, &governor->children) {
        const struct child *child = child_at(at);

        has_lows |= child->reading.low_bytes > 0;
        left = excess(left, excess(child->reading.low_bytes, child_kept_bytes(child)));
    }
    if (!has_lows || confines->low_bytes == 0 || confines_meet_own_limit_first(confines))
        return usable_bytes(governor);
    return min_u64(usable_bytes(governor), left);
}

static uint64_t room_bytes(const struct governor *governor, uint64_t grantable)
{
    uint64_t kept = 0;

    list_for_each (at, &governor->children)
        kept += child_kept_bytes(child_at(at));

    uint64_t room = excess(grantable, kept);

    return room >= governor->capacity_bytes / CRUMB_SHARE ? room : 0;
}

static bool may_share(struct governor *governor, const struct round *round)
{
    uint64_t turn_ns = governor->config.turn_ns;
    uint64_t since_ns = max_u64(protect_oldest_wait_ns(round), governor->share_from_ns);

    if (excess(round->now, since_ns) >= SHARE_TURNS * turn_ns)
        governor->share_from_ns = round->now + turn_ns;
    return round->now >= governor->share_from_ns;
}

static void divide_memory(struct governor *governor, struct round *round)
{
    if (governor->is_short && governor->config.share)
        share_learn(&governor->share, round);
    if (governor->is_short && governor->config.share && may_share(governor, round))
        share_decide(&governor->share, round);
    else
        share_stand_down(&governor->share, round);
    if (governor->is_short && governor->config.protect)
        protect_decide(&governor->protect, round);
    else
        protect_stand_down(&governor->protect, round);
}

/* Small changes are not worth making, and the margin covers them. */
static void settle_protection(struct child *child)
{
    uint64_t wanted = whole_grains(child->granted_bytes);
    uint64_t held = child->protected_bytes;

    if (wanted <= child->reading.floor_bytes)
        child->protected_bytes = 0;
    else if (max_u64(wanted, held) - min_u64(wanted, held) > wanted / 32)
        child->protected_bytes = wanted;
}

static void settle_protections(struct governor *governor)
{
    governor->protected_bytes = 0;
    list_for_each (at, &governor->children) {
        settle_protection(child_at(at));
        governor->protected_bytes += child_at(at)->protected_bytes;
    }
}

static enum offload_state offload_state(const struct governor *governor,
                                        const struct surroundings *surroundings)
{
    if (!governor->config.offload)
        return OFFLOAD_OFF;
    if (governor->is_short)
        return OFFLOAD_SHORTAGE;
    if (surroundings->is_swap_unwell)
        return OFFLOAD_SWAP_UNWELL;
    if (surroundings->swap_free_bytes <= surroundings->swap_bytes / 4)
        return OFFLOAD_SWAP_FULL;
    if (surroundings->confines.resident_bytes <= surroundings->confines.floor_bytes)
        return OFFLOAD_AT_FLOOR;
    return OFFLOAD_WORKING;
}

static void offload(struct governor *governor, struct round *round, const struct confines *confines)
{
    uint64_t period_ns = offload_period_ns(&governor->config);

    governor->took_offload_step =
        governor->config.offload && round->now >= governor->offload_due_ns;
    /* A little early, or a poll that is just short of the time would put it off to the next. */
    if (governor->took_offload_step)
        governor->offload_due_ns = round->now + period_ns - period_ns / 32;
    round->room_bytes = excess(confines->resident_bytes, confines->floor_bytes);
    offload_learn(round);
    if (governor->offload_state == OFFLOAD_WORKING)
        offload_decide(round, governor->took_offload_step);
}

void governor_decide(struct governor *governor, const struct surroundings *surroundings,
                     uint64_t now)
{
    const struct confines *confines = &surroundings->confines;
    struct round round = {
        .config = &governor->config,
        .children = &governor->children,
        .now = now,
        .elapsed_ns = max_u64(now - governor->decided_ns, 1),
        .may_hold_back = governor->config.hold_back && surroundings->has_weights,
    };

    governor->decided_ns = now;
    governor->capacity_bytes = fence_capacity_bytes(&governor->fence, confines);
    round.capacity_bytes = governor->capacity_bytes;
    round.free_bytes = excess(governor->capacity_bytes, confines->resident_bytes);
    forget_the_unseen(governor);
    update_children(&round);
    if (shows_shortage(&round, confines->resident_bytes >= usable_bytes(governor)))
        governor->short_until_ns = now + SHORT_NS;
    governor->is_short = now < governor->short_until_ns;

    uint64_t grantable = grantable_bytes(governor, confines);

    round.room_bytes = room_bytes(governor, grantable);
    divide_memory(governor, &round);
    settle_protections(governor);
    governor->is_hemmed_in = grantable < usable_bytes(governor) && governor->protected_bytes == 0 &&
                             governor->protect.is_engaged;
    fence_decide(&governor->fence, confines, governor->protected_bytes > 0, now);

    governor->offload_state = offload_state(governor, surroundings);
    offload(governor, &round, confines);
}
