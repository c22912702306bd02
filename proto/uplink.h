/*
 * A daemon's connections to the traders, which hold soft state about it. Each trader is told when
 * its connection opens, soon after a change, and in any case once in every refresh interval. One
 * that is out of reach is tried again, at longer and longer intervals up to that one.
 */
#pragma once

#include "proto/core.h"

struct uplink {
    struct addr addr;
    struct conn *conn; /* or NULL */
    bool open;
    int error; /* why it is down; 0 if it is up or has yet to be tried */
    uint64_t told_digest, told_ns;
    uint64_t retry_at_ns, retry_interval_ns;
};

struct uplinks;

struct uplink_ops {
    /* Sends the daemon's present state over `link->conn`. */
    void (*tell)(struct uplinks *uplinks, const struct uplink *link);
    /* The link has opened, if `error` is 0, or has failed in a way that is worth logging. */
    void (*changed)(struct uplinks *uplinks, const struct uplink *link, int error);
    uint64_t change_interval_ns; /* a burst of changes is told this often at most */
};

/* The owner zeroes it, and sets the first five members. It may change `digest` at any time. */
struct uplinks {
    const struct uplink_ops *ops;
    struct io *io;
    uint64_t incarnation;
    uint64_t refresh_ns;
    uint64_t digest; /* differs whenever there is news */

    struct uplink at[TRADERS_MAX];
    unsigned count;
};

/* Withdraws from the traders that are no longer listed. An empty list ends all. */
void uplinks_set_traders(struct uplinks *uplinks, const struct trader_list *traders);

/* Tells every trader at once, since what it holds may expire before the next refresh. */
void uplinks_set_refresh(struct uplinks *uplinks, uint64_t refresh_ns, uint64_t now);

/* Closes every connection without a word, but for `closed`, which the driver has, or is NULL. */
void uplinks_hang_up(struct uplinks *uplinks, const struct conn *closed);

/* Returns NULL if `conn` is not to one of these traders. */
struct uplink *uplinks_find(struct uplinks *uplinks, const struct conn *conn);

/* The events of `struct core`, for a link that uplinks_find() has given. */
void uplink_opened(struct uplinks *uplinks, struct uplink *link, uint64_t now);
void uplink_closed(struct uplinks *uplinks, struct uplink *link, int error, uint64_t now);

/* Does what is due, and returns the next deadline. */
uint64_t uplinks_run(struct uplinks *uplinks, uint64_t now);

/* How long a trader should keep what it is told, which is through two missed refreshes. */
static inline uint64_t uplinks_lifetime_ns(const struct uplinks *uplinks)
{
    return 3 * uplinks->refresh_ns + 2 * SECOND;
}
