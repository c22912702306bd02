/* Keeps every trader supplied with the advert: on a change, and at each poll as a refresh. */
#pragma once

#include "rpsrvd/core/serving/remote.h"

struct lending;

/* The connection to one trader. */
struct trader_link {
    struct remote remote;
    struct lending *lending;
    struct addr addr;
    bool in_use, open;
    int error; /* why it is down; 0 if it is up or has yet to be tried */
    uint64_t sent_digest, sent_ns;
    uint64_t retry_at_ns, retry_interval_ns;
};

struct publisher {
    struct trader_link links[TRADERS_MAX];
    bool accepted; /* some trader has taken the lender's key */
};

void publisher_set_traders(struct lending *lending, const struct trader_list *traders);
/* The host's addresses have changed, which may have killed connections without a word. */
void publisher_readdress(struct lending *lending);
/* Sends the advert now, since its lifetime may have changed. */
void publisher_refresh(struct lending *lending);
uint64_t publisher_run(struct lending *lending);
/* One that is in reach, or NULL. */
const struct addr *publisher_any_trader(const struct lending *lending);
void publisher_stop(struct lending *lending);
/* Whether every trader has refused the lender's key from the start. */
bool publisher_rejected(const struct lending *lending);
