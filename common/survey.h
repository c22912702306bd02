/* Asks every trader at once for its adverts, and merges the answers. For command-line tools. */
#pragma once

#include "common/net/key_ring.h"
#include "proto/core.h"

struct survey_trader {
    struct addr addr;
    int error; /* 0 if it answered in full; else for conn_error_text() */
    size_t advert_count;
};

/* The freshest advert that any trader holds for one lender. */
struct survey_lender {
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    struct addr_list addrs; /* empty if it listens only on another host's loopback */
    uint64_t incarnation;
    uint64_t advertised_bytes, leased_bytes;
    uint64_t age_ns;
};

struct survey {
    struct survey_trader traders[TRADERS_MAX];
    unsigned trader_count;
    struct survey_lender *lenders; /* sorted by name */
    size_t lender_count;
};

/*
 * Runs a loop of its own until each of `traders` has answered or failed, which takes a few seconds
 * at most once their names have resolved. Returns 0 even if none answered, or -errno after logging
 * why none could be asked. Either way, the caller calls survey_free().
 */
int survey_take(const struct key_ring *keys, const char *traders, struct survey *survey);
void survey_free(struct survey *survey);
