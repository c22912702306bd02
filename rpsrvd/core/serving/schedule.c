#include "rpsrvd/core/serving/schedule.h"

#include "proto/flow.h"
#include "rpsrvd/core/serving/serving.h"

enum {
    RUN_REPLIES = 32, /* then the socket is read again, in case something more urgent has come */
    RUN_REPLIES_BESIDE_GUARANTEE = 8, /* few enough not to drain a guaranteed client's window */
    BULK_COST = 4, /* bulk work yields to paging, but never starves: a revocation waits on it */
};

void share_init(struct share *share, struct serving *serving, const struct responder_ops *ops)
{
    share->schedule = &serving->schedule;
    share->schedule->shares++;
    list_init(&share->link);
    responder_init(&share->responder, ops, &serving->assemblies);
}

void share_destroy(struct share *share)
{
    share->schedule->shares--;
    share->schedule->guaranteed -= qos_share(&share->qos);
    list_remove(&share->link);
    responder_close(&share->responder);
}

bool share_set_qos(struct share *share, const struct qos *qos)
{
    uint32_t guaranteed = share->schedule->guaranteed - qos_share(&share->qos) + qos_share(qos);

    if (guaranteed > QOS_WHOLE)
        return false;
    share->schedule->guaranteed = guaranteed;
    share->qos = *qos;
    share->period_end_ns = share->used_ns = 0;
    return true;
}

static struct serving *serving_of(const struct share *share)
{
    return container_of(share->schedule, struct serving, schedule);
}

/* A share that has the lender to itself need not be timed. */
static uint64_t stopwatch(const struct share *share)
{
    struct host_meter *meter = serving_of(share)->context->meter;

    return share->schedule->shares > 1 || share->qos.slice_ns ? meter->stopwatch_ns(meter) : 0;
}

/* An overrun comes off the next slice, unless a whole period has passed since. */
static void renew_period(struct share *share, uint64_t now)
{
    const struct qos *qos = &share->qos;

    if (!qos->slice_ns || now < share->period_end_ns)
        return;
    if (share->period_end_ns && now < share->period_end_ns + qos->period_ns) {
        share->used_ns = min_u64(excess(share->used_ns, qos->slice_ns), qos->period_ns);
        share->period_end_ns += qos->period_ns;
    } else {
        share->used_ns = 0;
        share->period_end_ns = now + qos->period_ns;
    }
}

static bool has_slice(const struct share *share)
{
    return share->used_ns < share->qos.slice_ns;
}

static void charge(struct share *share, uint64_t since_ns, bool bulk)
{
    uint64_t time_ns = stopwatch(share) - since_ns;

    renew_period(share, serving_of(share)->context->now);
    share->served_ns += time_ns;
    if (has_slice(share) || share->qos.no_spare)
        share->used_ns += time_ns;
    else
        share->spare_ns += time_ns * (bulk ? BULK_COST : 1);
}

bool share_receive(struct share *share, const struct path *path, const uint8_t *bytes, size_t size)
{
    uint64_t since_ns = stopwatch(share);

    if (!responder_receive(&share->responder, path, bytes, size))
        return false;

    enum reply_lane lane = responder_waiting(&share->responder);

    if (list_empty(&share->link) && lane != REPLY_LANES) {
        /* Being idle earns no credit. */
        share->spare_ns = max_u64(share->spare_ns, share->schedule->spare_floor_ns);
        list_append(&share->schedule->runnable, &share->link);
    }
    charge(share, since_ns, lane == REPLY_BULK);
    return true;
}

static bool goes_before(const struct share *a, const struct share *b)
{
    if (has_slice(a) != has_slice(b))
        return has_slice(a);
    return has_slice(a) ? a->period_end_ns < b->period_end_ns : a->spare_ns < b->spare_ns;
}

/* Returns NULL if none can be served now, and then lowers `*wake_ns` to when one can. */
static struct share *choose(struct serving *serving, uint64_t *wake_ns)
{
    struct share *best = NULL;

    list_for_each (at, &serving->schedule.runnable) {
        struct share *share = container_of(at, struct share, link);

        renew_period(share, serving->context->now);
        if (!has_slice(share) && share->qos.no_spare)
            *wake_ns = min_u64(*wake_ns, share->period_end_ns);
        else if (!best || goes_before(share, best))
            best = share;
    }
    return best;
}

static unsigned serve(struct share *share, unsigned limit)
{
    uint64_t since_ns = stopwatch(share);
    bool bulk = responder_waiting(&share->responder) == REPLY_BULK;

    if (!has_slice(share))
        share->schedule->spare_floor_ns = max_u64(share->schedule->spare_floor_ns, share->spare_ns);

    unsigned served = responder_serve(&share->responder, limit);

    batch_flush(&serving_of(share)->batch);
    share->schedule->served_at_ns = serving_of(share)->context->now;
    charge(share, since_ns, bulk);
    list_remove(&share->link);
    if (responder_waiting(&share->responder) != REPLY_LANES)
        list_append(&share->schedule->runnable, &share->link);
    return served;
}

uint64_t schedule_run(struct serving *serving)
{
    struct schedule *schedule = &serving->schedule;

    for (unsigned served = 0;;) {
        uint64_t wake_ns = NEVER;
        struct share *share = choose(serving, &wake_ns);

        schedule->busy = share != NULL;
        if (!share)
            return wake_ns;
        if (served >= RUN_REPLIES)
            return serving->context->now;
        if (schedule->guaranteed && !has_slice(share)) {
            serve(share, RUN_REPLIES_BESIDE_GUARANTEE);
            served = RUN_REPLIES;
        } else {
            served += serve(share, FLOW_SLICE);
        }
    }
}
