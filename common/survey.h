/* Asks every trader at once what it knows, and merges the answers. For command-line tools. */
#pragma once

#include "common/net/key_ring.h"
#include "common/net/net.h"
#include "common/roster.h"

enum survey_scope {
    SURVEY_ADVERTS, /* the lenders that a lookup could find */
    SURVEY_MEMBERS, /* also the clients and the vanished, with all that is known of each */
};

struct survey_trader {
    char name[sizeof(((struct endpoint *)NULL)->host)]; /* its address, if it resolves */
    bool resolves;
    unsigned source; /* the place of its name in the setting */
    struct addr addr;
    int error; /* 0 if it answered in full; else for survey_fault() */
    size_t advert_count;
    char release[RELEASE_BYTES]; /* these two as for a member */
    struct fingerprints keys;
};

struct survey {
    struct survey_trader traders[TRADERS_MAX];
    unsigned trader_count;
    struct roster roster; /* settled */
};

/*
 * Runs a loop of its own until each of `traders` has answered or failed, which takes a few seconds
 * at most once their names have resolved. Returns 0 even if none answered, or -errno after logging
 * why none could be asked. Either way, the caller calls survey_free().
 */
int survey_take(const struct key_ring *keys, const char *traders, enum survey_scope scope,
                struct survey *survey);
void survey_free(struct survey *survey);

/* Why the trader gave no answer. */
const char *survey_fault(const struct survey_trader *trader);
