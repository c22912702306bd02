#include "proto/requester.h"

#define READING_LINGER (10 * MILLISECOND)
/* A responder that holds replies back still answers a ping, and one that has stalled does not. */
#define PING_WHEN_LATE (10 * MILLISECOND)

enum {
    /* A read waits behind every write that is already in a queue on the way. */
    WRITES_BESIDE_READS = 32,
    DOUBT_MTU_EVERY = 4, /* attempts of one request */
    COLLAPSE_BACKOFF = 5,
    PINGS_PER_KEEPALIVE = 5, /* while unanswered, or lately so */
    PROBES_PER_KEEPALIVE = 2,
    PROBE_SIZES = 16, /* a PONG echoes only the size, so that tells the latest from others */
};

static struct request *request_at(struct list *link)
{
    return container_of(link, struct request, link);
}

static enum lane_index lane_index_of(const struct request *request)
{
    bool read = request->type == RECORD_READ;

    if (request->flags & RECORD_BULK)
        return read ? LANE_BULK_READ : LANE_BULK_WRITE;
    return read ? LANE_READ : LANE_WRITE;
}

static struct lane *lane_of(struct requester *requester, const struct request *request)
{
    return &requester->lanes[lane_index_of(request)];
}

static struct window *window_of(struct requester *requester, const struct request *request)
{
    return request->type == RECORD_READ ? &requester->reads : &requester->writes;
}

static void free_slot(struct requester *requester, struct request *request)
{
    requester->slots[request->slot] = NULL;
    requester->free_slots[requester->free_count++] = request->slot;
    window_of(requester, request)->in_flight--;
    request->in_flight = false;
    progress_cancelled(&requester->progress, lane_index_of(request), request->first.ordinal);
}

void requester_init(struct requester *requester, uint64_t keepalive_ns)
{
    *requester = (struct requester){
        .keepalive_ns = keepalive_ns, .unanswered_since_ns = NEVER, .ping_unanswered_ns = NEVER};
    progress_init(&requester->progress);
    for (unsigned i = 0; i < LANES; i++) {
        list_init(&requester->lanes[i].queued);
        list_init(&requester->lanes[i].in_flight);
    }
    for (unsigned slot = RPP_SLOTS; slot-- > 0;)
        requester->free_slots[requester->free_count++] = (uint8_t)slot;
}

void requester_close(struct requester *requester)
{
    for (unsigned i = 0; i < LANES; i++) {
        struct lane *lane = &requester->lanes[i];

        lane->backoff = 0;
        while (!list_empty(&lane->in_flight)) {
            struct list *newest = lane->in_flight.prev;

            free_slot(requester, request_at(newest));
            list_remove(newest);
            list_prepend(&lane->queued, newest);
        }
    }
    link_close(&requester->link);
}

int requester_open(struct requester *requester, struct batch *batch, const struct conn *conn,
                   uint32_t session, uint32_t peer_session)
{
    requester_close(requester);

    int error = link_open(&requester->link, batch, &conn->keys, session, peer_session);

    if (error)
        return error;
    requester->link.path = (struct path){.peer = conn->peer};
    window_init(&requester->reads);
    window_init(&requester->writes);
    memset(requester->serials, 0, sizeof(requester->serials));
    requester->mtu = (struct mtu_search){0};
    requester->pinged_ns = NEVER;
    requester->due_ns = 0;
    return 0;
}

uint32_t requester_count(const struct requester *requester)
{
    uint32_t count = 0;

    for (unsigned slot = 0; slot < RPP_SLOTS; slot++)
        count += requester->serials[slot];
    return count;
}

void requester_submit(struct requester *requester, struct request *request)
{
    requester->due_ns = 0;
    request->requester = requester;
    request->in_flight = false;
    list_append(&lane_of(requester, request)->queued, &request->link);
}

void request_cancel(struct request *request)
{
    if (!request->requester)
        return;
    request->requester->due_ns = 0;
    if (request->in_flight)
        free_slot(request->requester, request);
    list_remove(&request->link);
    request->requester = NULL;
}

static void await_answer(struct requester *requester, uint64_t now)
{
    requester->unanswered_since_ns = min_u64(requester->unanswered_since_ns, now);
}

/* Sends, or asks for, the units in `bitmap`. A write with none asks what has arrived. */
static void transmit(struct requester *requester, struct request *request, uint64_t bitmap,
                     uint64_t now)
{
    struct record record = {
        .type = request->type,
        .slot = request->slot,
        .attempt = request->attempt,
        .flags = request->flags,
        .serial = requester->serials[request->slot],
        .lease = request->lease,
        .page = request->page,
        .version = request->version,
        .units = request->units,
        .bitmap = bitmap,
    };

    if (request->type == RECORD_WRITE && bitmap)
        link_put_page(&requester->link, &record, request->sealed, bitmap);
    else
        link_put(&requester->link, &record);
    request->last = (struct transmission){now, ++requester->ordinal};
    list_move_to_end(&lane_of(requester, request)->in_flight, &request->link);
    await_answer(requester, now);
}

static void retransmit(struct requester *requester, struct request *request, uint64_t bitmap,
                       uint64_t now)
{
    request->attempt = (uint8_t)(request->attempt % UINT8_MAX + 1); /* 0 means the first */
    if (request->attempt % DOUBT_MTU_EVERY == 0)
        mtu_doubt(&requester->mtu, &requester->link, now);
    requester->stats.retransmissions++;
    transmit(requester, request, bitmap, now);
}

/* No reply has come. Only the responder knows what a write lacks, so ask it. */
static void ask_again(struct requester *requester, struct request *request, uint64_t now)
{
    retransmit(requester, request, request->type == RECORD_READ ? ~request->received : 0, now);
}

/* The two windows together never exceed the slots. */
static void launch(struct requester *requester, struct request *request, uint64_t now)
{
    request->slot = requester->free_slots[--requester->free_count];
    request->in_flight = true;
    request->attempt = 0;
    request->received = request->nacked = 0;
    requester->slots[request->slot] = request;
    requester->serials[request->slot]++;
    window_of(requester, request)->in_flight++;
    transmit(requester, request, UINT64_MAX, now);
    request->first = request->last;
}

/* A reply with no receipt, where one is due, was on its way to another copy of the requester. */
static enum rpp_status outcome_of(const struct requester *requester, const struct request *request,
                                  const struct record *reply)
{
    if (!(request->flags & RECORD_RECEIPT) || !requester->gets_receipts)
        return reply->status;
    if (!(reply->flags & RECORD_RECEIPT) ||
        (reply->status == RPP_OK &&
         reply->receipt != sealed_receipt(request->sealed, request->units)))
        return RPP_OVERTAKEN;
    return reply->status;
}

static void complete(struct requester *requester, struct request *request,
                     const struct record *reply, uint64_t now)
{
    if (reply->attempt == request->attempt || reply->attempt == 0) {
        const struct transmission *sent = reply->attempt == 0 ? &request->first : &request->last;
        struct lane *lane = lane_of(requester, request);

        rtt_sample(&requester->rtt, excess(now, sent->at_ns));
        progress_sample(&requester->progress, excess(now, sent->at_ns));
        lane->answered_ordinal = max_u64(lane->answered_ordinal, sent->ordinal);
    }
    window_delivered(window_of(requester, request));
    progress_completed(
        &requester->progress, lane_index_of(request), request->first.ordinal,
        request->type != RECORD_DISCARD && sealed_bytes(request->units) >= RPP_DATAGRAM_BASE, now);
    request_cancel(request);
    request->done(request, outcome_of(requester, request, reply), now);
}

static void receive_data(struct requester *requester, struct request *request,
                         const struct record *data, uint64_t now)
{
    if (request->units != data->units)
        request->received = 0;
    request->units = data->units;
    memcpy(request->sealed + (size_t)data->first * UNIT_BYTES, data->payload,
           record_payload_bytes(data));
    request->received |= unit_range(data->first, data->count);
    if (request->received == unit_range(0, request->units)) {
        complete(requester, request, data, now);
        return;
    }
    uint64_t gap = unit_range(0, data->first) & ~request->received & ~request->nacked;

    if (gap) {
        request->nacked |= gap;
        requester->stats.nacks_sent++;
        requester->progress.watches[lane_index_of(request)].lossy = true;
        window_lost(&requester->reads, request->last.at_ns, now);
        retransmit(requester, request, gap, now);
    }
}

static void receive_reply(struct requester *requester, const struct record *reply, uint64_t now)
{
    struct request *request = requester->slots[reply->slot];

    if (!request || requester->serials[reply->slot] != reply->serial) {
        if (reply->type != RECORD_NACK)
            progress_drained(&requester->progress, now);
        return;
    }

    struct lane *lane = lane_of(requester, request);

    lane->backoff = 0;
    lane->timer_from_ns = now;
    if (reply->type == RECORD_DATA && request->type == RECORD_READ) {
        receive_data(requester, request, reply, now);
    } else if (reply->type == RECORD_NACK && request->type == RECORD_WRITE) {
        requester->stats.nacks_received++;
        requester->progress.watches[lane_index_of(request)].lossy = true;
        window_lost(&requester->writes, request->first.at_ns, now);
        if (reply->bitmap & unit_range(0, request->units))
            retransmit(requester, request, reply->bitmap, now);
    } else if (reply->type == RECORD_ACK && (request->type != RECORD_READ || reply->status)) {
        complete(requester, request, reply, now);
    }
}

static void receive_pong(struct requester *requester, const struct record *pong, uint64_t now)
{
    mtu_confirm(&requester->link, pong->probe_bytes);
    if (pong->probe_bytes > RPP_DATAGRAM_BASE - PROBE_SIZES)
        progress_probed(&requester->progress,
                        pong->probe_bytes == requester->probe_bytes ? requester->probed_ns : 0,
                        now);
}

bool requester_receive(struct requester *requester, const uint8_t *bytes, size_t size, uint64_t now)
{
    struct reader records;
    struct record record;

    if (!link_accept(&requester->link, NULL, bytes, size, &records))
        return false;
    requester->due_ns = 0;
    progress_heard(&requester->progress, excess(now, requester->heard_ns),
                   requester->heard_ns ? excess(now, requester->ping_unanswered_ns) : 0, now);
    if (!requester->heard_ns)
        progress_doubt(&requester->progress, now);
    requester->heard_ns = now;
    requester->unanswered_since_ns = requester->ping_unanswered_ns = NEVER;
    while (record_decode(&records, &record) > 0) {
        if (record.type == RECORD_PONG)
            receive_pong(requester, &record, now);
        else if (record.type >= RECORD_DATA)
            receive_reply(requester, &record, now);
    }
    progress_judge(&requester->progress, now);
    return true;
}

/* Repeats the requests that later ones have overtaken. Returns when to look again. */
static uint64_t repeat_overtaken(struct requester *requester, struct lane *lane, uint64_t now)
{
    /* Leave a little time for mere reordering. */
    uint64_t patience_ns = requester->rtt.smoothed_ns + requester->rtt.smoothed_ns / 4;

    while (!list_empty(&lane->in_flight)) {
        struct request *oldest = request_at(lane->in_flight.next);

        if (oldest->last.ordinal >= lane->answered_ordinal)
            break;
        if (now < oldest->last.at_ns + patience_ns)
            return oldest->last.at_ns + patience_ns;
        if (oldest->type == RECORD_READ)
            window_lost(&requester->reads, oldest->last.at_ns, now);
        ask_again(requester, oldest, now);
    }
    return NEVER;
}

static uint64_t timeout_at(const struct requester *requester, const struct lane *lane)
{
    if (list_empty(&lane->in_flight))
        return NEVER;

    uint64_t sent_ns = request_at(lane->in_flight.next)->last.at_ns;

    return max_u64(sent_ns, lane->timer_from_ns) + rtt_timeout(&requester->rtt, lane->backoff);
}

static void time_out(struct requester *requester, struct lane *lane, uint64_t now)
{
    struct request *oldest = request_at(lane->in_flight.next);

    requester->stats.timeouts++;
    lane->timer_from_ns = now;
    if (++lane->backoff >= COLLAPSE_BACKOFF) {
        window_collapse(window_of(requester, oldest));
        mtu_doubt(&requester->mtu, &requester->link, now);
    }
    ask_again(requester, oldest, now);
}

static bool may_launch(struct requester *requester, const struct request *request, uint64_t now)
{
    const struct window *window = window_of(requester, request);

    if (window == &requester->writes && now < requester->reading_until_ns &&
        window->in_flight >= WRITES_BESIDE_READS)
        return false;
    return window->in_flight < window->size;
}

static uint64_t run_lane(struct requester *requester, struct lane *lane, uint64_t now)
{
    if (now >= timeout_at(requester, lane))
        time_out(requester, lane, now);

    uint64_t deadline = repeat_overtaken(requester, lane, now);

    while (!list_empty(&lane->queued)) {
        struct request *request = request_at(lane->queued.next);
        if (!may_launch(requester, request, now))
            break;
        if (lane == &requester->lanes[LANE_READ])
            requester->reading_until_ns = now + READING_LINGER;
        launch(requester, request, now);
    }
    if (!list_empty(&lane->in_flight)) {
        const struct request *oldest = request_at(lane->in_flight.next);

        progress_watch(&requester->progress, lane_index_of(oldest), oldest->first.ordinal, now);
    }
    return min_u64(deadline, timeout_at(requester, lane));
}

static uint64_t ping_at(const struct requester *requester)
{
    if (requester->pinged_ns == NEVER)
        return 0;
    if (requester->unanswered_since_ns != NEVER && requester->ping_unanswered_ns == NEVER)
        return requester->unanswered_since_ns + PING_WHEN_LATE;

    bool waiting = requester->unanswered_since_ns != NEVER || requester->progress.arrears_ns > 0;

    return max_u64(requester->heard_ns, requester->pinged_ns) +
           requester->keepalive_ns / (waiting ? PINGS_PER_KEEPALIVE : 1);
}

/* Asks whether the path carries pages, at first, after a gap, and while some lane makes no
 * progress. */
static uint64_t probe_at(const struct requester *requester)
{
    const struct progress *progress = &requester->progress;
    uint64_t since_ns = progress_owed_since(progress);
    uint64_t earliest_ns = requester->probed_ns + progress->probe_pause_ns;

    if (progress->patience_ns &&
        (!requester->probed_ns || (progress->gap_ns && earliest_ns < progress->gap_ended_ns)))
        return 0;
    /* Probes are large: one for each answer is enough. */
    if (since_ns == NEVER || requester->probed_ns > requester->heard_ns)
        return NEVER;
    return max_u64(earliest_ns, max_u64(since_ns, requester->probed_ns) +
                                    requester->keepalive_ns / PROBES_PER_KEEPALIVE);
}

static void probe(struct requester *requester, uint64_t now)
{
    unsigned shortfall = (RPP_DATAGRAM_BASE + 1U - requester->probe_bytes) % PROBE_SIZES;

    requester->probe_bytes = (uint16_t)(RPP_DATAGRAM_BASE - shortfall);
    requester->probed_ns = now;
    link_probe(&requester->link,
               &(struct record){.type = RECORD_PING, .probe_bytes = requester->probe_bytes});
    await_answer(requester, now);
}

uint64_t requester_run(struct requester *requester, uint64_t now)
{
    uint64_t deadline = NEVER;

    if (now < requester->due_ns)
        return requester->due_ns;
    if (!requester->link.batch)
        return NEVER;
    /* Probes are large: spare a responder that is not answering. */
    if (requester->unanswered_since_ns == NEVER)
        mtu_probe(&requester->mtu, &requester->link, now);
    for (unsigned i = 0; i < LANES; i++)
        deadline = min_u64(deadline, run_lane(requester, &requester->lanes[i], now));
    if (now >= ping_at(requester)) {
        link_put(&requester->link, &(struct record){.type = RECORD_PING});
        requester->pinged_ns = now;
        requester->ping_unanswered_ns = min_u64(requester->ping_unanswered_ns, now);
        await_answer(requester, now);
    }
    if (now >= probe_at(requester))
        probe(requester, now);
    requester->due_ns = min_u64(deadline, min_u64(ping_at(requester), probe_at(requester)));
    return requester->due_ns;
}
