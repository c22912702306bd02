#include "rpsrvd/core/lending/forecast.h"

#include "rpsrvd/core/lending/lending.h"

#include <errno.h>

#define ANSWER_TIMEOUT (3 * SECOND)

static struct lending *lending_of(struct remote *trader)
{
    return container_of(trader, struct lending, forecast.trader);
}

static void await_answer(struct lending *lending)
{
    lending->forecast.deadline_ns = lending->context->now + ANSWER_TIMEOUT;
}

static void inquire(struct borrower *borrower, uint32_t stretch)
{
    remote_send(&borrower->session.remote,
                &(struct message){.type = MSG_INQUIRE,
                                  .serial = borrower->lending->forecast.serial,
                                  .stretch = stretch});
    await_answer(borrower->lending);
}

static void end_if_answered(struct lending *lending)
{
    list_for_each (at, &lending->borrowers)
        if (container_of(at, struct borrower, link)->prospect.state == PROSPECT_ASKED)
            return;
    lending->forecast.stage = FORECAST_DONE;
}

static bool concerns(const struct forecast *forecast, const struct borrower *borrower)
{
    return borrower->lease_count > 0 &&
           (!*forecast->client || strcmp(borrower->name, forecast->client) == 0);
}

static void begin_inquiring(struct lending *lending)
{
    remote_hang_up(&lending->forecast.trader);
    lending->forecast.stage = FORECAST_INQUIRING;
    list_for_each (at, &lending->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        if (!concerns(&lending->forecast, borrower))
            continue;
        borrower->prospect.state = borrower->keeps_copies ? PROSPECT_ASKED : PROSPECT_TOO_OLD;
        if (borrower->keeps_copies)
            inquire(borrower, 0);
    }
    end_if_answered(lending);
}

static void note_offer(struct forecast *forecast, const struct message *advert)
{
    struct offer *place = forecast->offers;

    if (forecast->offer_count < FORECAST_OFFERS_MAX) {
        place += forecast->offer_count++;
    } else {
        for (unsigned i = 1; i < FORECAST_OFFERS_MAX; i++)
            if (forecast->offers[i].bytes < place->bytes)
                place = &forecast->offers[i];
        if (place->bytes >= advert->bytes)
            return;
    }
    *place = (struct offer){.bytes = advert->bytes,
                            .seat = advert->seat,
                            .flags = advert->flags,
                            .is_elastic = *advert->release != '\0'};
    name_copy(place->domain, advert->domain);
}

/* Only a survey tells a lender that has vanished from one that would take the pages. */
static void ask_for_page(struct remote *trader, uint32_t cursor)
{
    remote_send(trader,
                &(struct message){.type = MSG_LIST, .flags = FLAG_SURVEY, .cursor = cursor});
    await_answer(lending_of(trader));
}

static void on_opened(struct remote *trader)
{
    ask_for_page(trader, 0);
}

static void on_message(struct remote *trader, const struct message *message)
{
    struct lending *lending = lending_of(trader);

    if (message->type == MSG_END && message->cursor > 0)
        ask_for_page(trader, message->cursor);
    else if (message->type == MSG_END)
        begin_inquiring(lending);
    else if (message->type == MSG_ADVERT && message->state != MEMBER_VANISHED &&
             !(message->flags & FLAG_EXPIRED) &&
             message->incarnation != lending->context->incarnation)
        note_offer(&lending->forecast, message);
}

static void try_next_trader(struct lending *lending);

static void on_closed(struct remote *trader, int error)
{
    (void)error;
    try_next_trader(lending_of(trader));
}

static void try_next_trader(struct lending *lending)
{
    static const struct remote_ops ops = {on_opened, on_message, on_closed, NULL};
    struct forecast *forecast = &lending->forecast;
    const struct addr *trader = publisher_trader(lending, forecast->traders_tried++);
    struct io *io = lending->context->io;

    remote_hang_up(&forecast->trader);
    forecast->offer_count = 0;
    forecast->trader = (struct remote){.ops = &ops, .serving = lending->serving};
    remote_attach(&forecast->trader, trader ? io->connect(io, trader) : NULL);
    forecast->stage = forecast->trader.conn ? FORECAST_LISTING : FORECAST_NO_TRADER;
    await_answer(lending);
}

int forecast_start(struct lending *lending, const struct revoke_order *order)
{
    struct forecast *forecast = &lending->forecast;
    bool matters = false;

    if (order->client && !borrower_is_known(lending, order->client))
        return -ENOENT;
    forecast_stop(lending);
    forecast->serial++;
    forecast->traders_tried = 0;
    forecast->left_bytes = order->amount_bytes ? order->amount_bytes : UINT64_MAX;
    name_copy(forecast->client, order->client ? order->client : "");
    list_for_each (at, &lending->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        borrower->prospect = (struct prospect){0};
        matters |= concerns(forecast, borrower);
    }
    if (matters)
        try_next_trader(lending);
    return 0;
}

static uint64_t cost_bytes(const struct offer *offer, const struct message *need)
{
    return offer->is_elastic ? need->bytes : (uint64_t)need->pages * PAGE_BYTES;
}

static bool suits(const struct offer *offer, const struct message *need, uint64_t seat)
{
    return offer->bytes >= cost_bytes(offer, need) && strcmp(offer->domain, need->domain) != 0 &&
           strcmp(offer->domain, need->name) != 0 &&
           !(offer->seat == seat && domains_are_refused(offer->flags | need->flags));
}

/* Takes the room from the largest offer that suits, and so leaves the most choice for the rest. */
static enum fate settle(struct forecast *forecast, const struct message *need, uint64_t seat)
{
    struct offer *best = NULL;

    for (struct offer *at = forecast->offers; at < forecast->offers + forecast->offer_count; at++)
        if ((!best || at->bytes > best->bytes) && suits(at, need, seat))
            best = at;
    if (best) {
        best->bytes -= cost_bytes(best, need);
        return FATE_MOVES;
    }
    if (need->flags & FLAG_HAS_DISK)
        return FATE_GOES_TO_DISK;
    return need->flags & FLAG_MIRROR ? FATE_LOSES_COPY : FATE_STAYS;
}

void forecast_message(struct borrower *borrower, const struct message *message)
{
    struct forecast *forecast = &borrower->lending->forecast;

    if (borrower->prospect.state != PROSPECT_ASKED || message->serial != forecast->serial)
        return;
    if (message->type == MSG_NEED && forecast->left_bytes > 0) {
        uint64_t bytes = min_u64(message->bytes, (uint64_t)LEASE_PAGES_MAX * PAGE_BYTES * 2);

        borrower->prospect.bytes[settle(forecast, message, borrower->seat)] += bytes;
        forecast->left_bytes = excess(forecast->left_bytes, bytes);
    } else if (message->type == MSG_INQUIRED && message->stretch > 0 && forecast->left_bytes > 0) {
        inquire(borrower, message->stretch);
    } else if (message->type == MSG_INQUIRED) {
        borrower->prospect.state = PROSPECT_KNOWN;
        end_if_answered(borrower->lending);
    }
}

void forecast_check(struct lending *lending)
{
    struct forecast *forecast = &lending->forecast;

    if (!forecast_is_running(forecast) || lending->context->now < forecast->deadline_ns)
        return;
    if (forecast->stage == FORECAST_LISTING)
        try_next_trader(lending);
    else
        forecast_stop(lending);
}

void forecast_stop(struct lending *lending)
{
    remote_hang_up(&lending->forecast.trader);
    lending->forecast.stage = FORECAST_DONE;
    list_for_each (at, &lending->borrowers) {
        struct prospect *prospect = &container_of(at, struct borrower, link)->prospect;

        if (prospect->state == PROSPECT_ASKED)
            *prospect = (struct prospect){.state = PROSPECT_SILENT};
    }
}
