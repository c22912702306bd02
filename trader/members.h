/*
 * The lenders and clients that a trader has heard from, for the view of the cluster. No lookup
 * depends on them. A member that stops without a word has *vanished*, and is remembered as such for
 * an hour, or until it or its successor is heard from.
 */
#pragma once

#include "proto/core.h"

enum {
    MEMBERS_MAX = 32768,
    MEMBERS_PER_PAGE = 128, /* of a survey: few enough that no lookup waits long behind one */
};

#define LIFETIME_MIN_NS (100 * MILLISECOND)
#define LIFETIME_MAX_NS (3600 * SECOND)

/* How long lookups find it. */
static inline uint64_t advert_lifetime_ns(const struct message *advert)
{
    return min_u64(max_u64(advert->lifetime_ns, LIFETIME_MIN_NS), LIFETIME_MAX_NS);
}

struct member_slot;

/* It starts as zeros. A member keeps its slot, so that a survey in pages misses none. */
struct members {
    struct member_slot *slots;
    uint32_t slot_count, capacity;
    uint64_t sweep_at_ns;
};

void members_destroy(struct members *members);

/*
 * Takes an ADVERTISE, a REPORT or a BORROWER that has come over `conn`, with its addresses as
 * the trader has settled them. Returns false if there is no room for a new member.
 */
bool members_hear(struct members *members, const struct conn *conn, const struct message *message,
                  uint64_t now);
void members_withdraw(struct members *members, uint64_t incarnation);
void members_closed(struct members *members, const struct conn *conn, uint64_t now);

/* `entry` is an ADVERT or a CLIENT, which the callee may change. */
typedef void member_fn(void *user, struct message *entry);

/* Gives the page that starts at `cursor`, at first 0. Returns the next one's, or 0 at the end. */
uint32_t members_survey(const struct members *members, uint32_t cursor, uint64_t now,
                        member_fn *give, void *user);
