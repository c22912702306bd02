/*
 * Keeps every trader supplied with the advert: on a change, and at each poll as a refresh. It also
 * names the lender's clients, since those of the first release tell the traders nothing themselves.
 */
#pragma once

#include "proto/uplink.h"

struct lending;

struct publisher {
    struct uplinks uplinks;
    struct fingerprints keys;
    bool accepted;           /* some trader has taken the lender's key */
    uint64_t clients_digest; /* of those that it names */
    uint64_t name_at_ns;     /* when it next does so */
};

void publisher_init(struct lending *lending);
void publisher_set_traders(struct lending *lending, const struct trader_list *traders);
/* The host's addresses have changed, which may have killed connections without a word. */
void publisher_readdress(struct lending *lending);

/* The events of `struct core`. Each returns false if `conn` is not to a trader. */
bool publisher_opened(struct lending *lending, const struct conn *conn);
bool publisher_message(struct lending *lending, const struct conn *conn,
                       const struct message *message);
bool publisher_closed(struct lending *lending, const struct conn *conn, int error);

/* Sends the advert now, since its lifetime may have changed. */
void publisher_refresh(struct lending *lending);
uint64_t publisher_run(struct lending *lending);
/* Of those to which it is connected, counting from 0. Returns NULL after the last. */
const struct addr *publisher_trader(const struct lending *lending, unsigned nth);
void publisher_stop(struct lending *lending);
/* Whether every trader has refused the lender's key from the start. */
bool publisher_rejected(const struct lending *lending);
