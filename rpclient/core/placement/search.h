/*
 * Asking traders for lenders, for as long as some stretch lacks a lease. A round takes the first
 * trader that answers and pages through its adverts. The next round starts with the next trader,
 * since one that has just restarted knows little. A round also asks where missing lenders are.
 */
#pragma once

#include "proto/core.h"
#include "rpclient/core/placement/room/census.h"

struct placement;

struct search {
    struct trader_list traders;
    unsigned trader;   /* the one to ask */
    unsigned failures; /* in this round */
    unsigned rejections;
    uint32_t rounds; /* that have ended */
    bool running, answered;
    bool is_informed; /* a trader answered in the last round */
    bool fell_short;  /* a round has just ended without finding enough room */
    struct conn *conn;
    uint64_t deadline_ns;
    uint64_t next_round_ns, pause_ns;
    struct id_list seen;
    unsigned results; /* of the latest lookup */
    bool locating;    /* the trader is listing missing lenders, ahead of the lookups */
    uint64_t locate_at_ns, located_ns, listed_ns; /* when that is due, was tried, and was done */
    bool counting; /* the trader is listing every lender, after lookups that fell short */
    struct census census, census_so_far;
    uint64_t census_at_ns; /* the next is not taken before then */
};

void search_set_traders(struct placement *placement, const struct trader_list *traders);

void search_opened(struct placement *placement);
void search_message(struct placement *placement, const struct message *message);
void search_closed(struct placement *placement, int error);

uint64_t search_run(struct placement *placement);
void search_stop(struct placement *placement);
