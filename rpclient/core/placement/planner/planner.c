#include "rpclient/core/placement/planner/planner.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/placement.h"
#include "rpclient/core/placement/planner/step.h"

#define BACK_OFF_MAX SECOND

static void count(struct placement *placement, struct plan *plan)
{
    totals_count(placement, plan);
    squeeze_count(placement, plan);
    placement->planner.work += PLANNER_STEP_WORK;
}

static void step(struct placement *placement, struct plan *plan)
{
    enum repair_wait wait = REPAIR_AWAITS_NOTHING;

    step_drop_retired(placement, plan);
    if (placement->planner.backs_off)
        step_back_off(placement, plan);
    if (plan_is_informed(placement, plan))
        wait = step_take(placement, plan);
    agenda_await(&placement->agenda, plan->stretch->index, wait);
    count(placement, plan);
}

static void place(struct placement *placement, struct plan *plan, bool mirrors)
{
    if (plan->standing.leases_lacking == 0 || !plan_is_informed(placement, plan))
        return;
    step_place(placement, plan, mirrors);
    count(placement, plan);
}

static void settle(struct placement *placement, struct plan *plan)
{
    struct planner *planner = &placement->planner;

    agenda_review_by(&placement->agenda, squeeze_settle(placement, plan));
    stretch_set_put(&placement->agenda.untidy, plan->stretch->index, !plan->standing.is_tidy);
    if (plan->standing.leases_lacking > 0)
        planner->smallest_bytes = min_u64(planner->smallest_bytes, plan->standing.cost_bytes);
}

/* Does the stage's work for one more stretch. Returns false if none is left. */
static bool advance(struct placement *placement)
{
    struct planner *planner = &placement->planner;

    if (planner->stage == STAGE_SQUEEZE || planner->stage == STAGE_SQUEEZE_AGAIN)
        return squeeze_mark_next(placement, &planner->batch);

    uint32_t index = stretch_set_next(&planner->batch, planner->next);

    if (index == NO_STRETCH)
        return false;

    struct plan *plan = &placement->plans[index];

    planner->next = index + 1;
    if (planner->stage == STAGE_REVIEW)
        squeeze_review(placement, plan);
    else if (planner->stage == STAGE_STEP)
        step(placement, plan);
    else if (planner->stage == STAGE_SETTLE)
        settle(placement, plan);
    else
        place(placement, plan, planner->stage == STAGE_MIRRORS);
    return true;
}

static bool may_place(struct placement *placement)
{
    uint64_t settles_ns = choose_settles_at(placement);

    /* To choose well, see all the candidates first. */
    if (placement->context->now < settles_ns) {
        agenda_review_by(&placement->agenda, settles_ns);
        return false;
    }
    if (placement->context->phase != CLIENT_STARTING)
        return true;
    if (placement->search.running && placement->search.seen.count > 0)
        return false;
    return paging_disk_works(placement->paging) ||
           choose_room_bytes(placement, false) >= placement->totals.shortage.first_bytes;
}

/* Clients that each held a part of what they need would keep one another from starting. */
static bool must_back_off(const struct placement *placement)
{
    return placement->context->phase == CLIENT_STARTING && placement->search.fell_short &&
           !paging_disk_works(placement->paging) &&
           placement->totals.unplaced < placement->paging->stretch_count;
}

static void begin_pass(struct placement *placement)
{
    struct planner *planner = &placement->planner;

    /* Time alone changes some of what the agenda observes. */
    agenda_observe(placement);
    planner->is_due = false;
    planner->backs_off = must_back_off(placement);
    placement->search.fell_short = false;
    if (planner->backs_off) {
        agenda_add_all(placement);
        placement->search.next_round_ns =
            placement->context->now + io_random_id(placement->context->io) % BACK_OFF_MAX;
    }
    planner->is_review = agenda_take(placement, &planner->batch);
    planner->smallest_bytes = UINT64_MAX;
}

static void end_pass(struct placement *placement)
{
    struct planner *planner = &placement->planner;

    stretch_set_clear(&planner->batch);
    planner->is_due |= !stretch_set_is_empty(&placement->agenda.changed);
    if (planner->is_review)
        placement->totals.shortage.smallest_bytes = planner->smallest_bytes;
    agenda_end_pass(placement);
}

/* Returns false if the stage is not needed in this pass. */
static bool begin_stage(struct placement *placement)
{
    struct planner *planner = &placement->planner;
    bool is_elastic = placement->context->config.reserve_bytes > 0;

    planner->next = 0;
    switch (planner->stage) {
    case STAGE_IDLE:
        end_pass(placement);
        break;
    case STAGE_REVIEW:
        begin_pass(placement);
        squeeze_begin_review(placement);
        return is_elastic;
    case STAGE_SQUEEZE:
    case STAGE_SQUEEZE_AGAIN:
        squeeze_begin_marking(placement, planner->stage == STAGE_SQUEEZE);
        return is_elastic;
    case STAGE_STEP:
        break;
    case STAGE_FIRST_COPIES:
        planner->places = placement->totals.shortage.leases > 0 && may_place(placement);
        if (planner->places)
            choose_preferred(placement);
        /*
         * In a running client, a stretch with no copy in reach comes before any mirror. At the
         * start, both copies are placed together, or the last mirrors would find room only beside
         * their first copies.
         */
        return planner->places && placement->context->phase != CLIENT_STARTING;
    case STAGE_MIRRORS:
        return planner->places;
    case STAGE_SETTLE:
        if (squeeze_begin_settling(placement))
            stretch_set_merge(&planner->batch, &placement->agenda.untidy);
        break;
    }
    return true;
}

static void next_stage(struct placement *placement)
{
    struct planner *planner = &placement->planner;

    do
        planner->stage = planner->stage == STAGE_SETTLE ? STAGE_IDLE : planner->stage + 1;
    while (!begin_stage(placement));
}

static uint64_t work_done(const struct placement *placement)
{
    return placement->planner.work + placement->paging->map.walked_pages / PLANNER_PAGES_PER_WORK;
}

void planner_notify(struct placement *placement)
{
    agenda_observe(placement);
    repair_watch(placement);
    placement->planner.is_due = true;
}

bool planner_run(struct placement *placement)
{
    struct planner *planner = &placement->planner;
    uint64_t end = work_done(placement) + planner->work_per_run;

    if (placement->context->now < planner_due_at(placement))
        return false;
    if (planner->stage == STAGE_IDLE)
        next_stage(placement);
    while (planner->stage != STAGE_IDLE && work_done(placement) < end) {
        if (advance(placement))
            planner->work++;
        else
            next_stage(placement);
    }
    return planner->stage == STAGE_IDLE;
}

uint64_t planner_due_at(const struct placement *placement)
{
    if (planner_is_busy(&placement->planner))
        return 0;
    return min_u64(placement->agenda.review_at_ns, placement->agenda.fill_at_ns);
}
