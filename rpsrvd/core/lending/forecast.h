/*
 * What taking memory back would do to the clients, without doing it. The lender lists the others'
 * offers at a trader. Each client then names the room that it would need, and the domains in which
 * that is of no use. The needs are set against the offers as they come, so no room counts twice.
 */
#pragma once

#include "rpsrvd/core/lending/order.h"
#include "rpsrvd/core/serving/remote.h"

struct borrower;

enum {
    FORECAST_OFFERS_MAX = 256, /* the largest */
};

/* What would become of a client's leases. */
enum fate {
    FATE_MOVES,
    FATE_GOES_TO_DISK,
    FATE_LOSES_COPY,
    FATE_STAYS, /* it is the only copy, and has nowhere to go */
    FATES,
};

enum prospect_state {
    PROSPECT_NONE, /* the forecast does not concern this client */
    PROSPECT_ASKED,
    PROSPECT_KNOWN,
    PROSPECT_TOO_OLD,
    PROSPECT_SILENT,
};

/* One client's part of the latest forecast. */
struct prospect {
    enum prospect_state state;
    uint64_t bytes[FATES];
};

enum forecast_stage {
    FORECAST_DONE,
    FORECAST_NO_TRADER, /* done too */
    FORECAST_LISTING,
    FORECAST_INQUIRING,
};

struct forecast {
    enum forecast_stage stage;
    uint32_t serial;
    uint64_t deadline_ns;    /* for the next answer */
    char client[NAME_BYTES]; /* or empty, for all */
    uint64_t left_bytes;     /* of the order's amount */
    struct remote trader;
    unsigned traders_tried;
    struct offer {
        char domain[NAME_BYTES];
        uint64_t bytes, seat;
        uint32_t flags;
        bool is_elastic; /* as far as the trader knows */
    } offers[FORECAST_OFFERS_MAX];
    unsigned offer_count;
};

/* Replaces any earlier forecast. Returns 0, or -ENOENT if no such client is known. */
int forecast_start(struct lending *lending, const struct revoke_order *order);
/* Takes a NEED or an INQUIRED. */
void forecast_message(struct borrower *borrower, const struct message *message);
/* Ends one that has waited too long. */
void forecast_check(struct lending *lending);
void forecast_stop(struct lending *lending);

static inline bool forecast_is_running(const struct forecast *forecast)
{
    return forecast->stage >= FORECAST_LISTING;
}
