/* The lenders that a client knows: those that hold its leases, and candidates. */
#pragma once

#include "rpclient/core/paging/session.h"
#include "rpclient/core/placement/stretch_set.h"

/* How long a lender that holds nothing is remembered after it was last offered. */
#define PEER_LINGER (5 * SECOND)

struct placement;

enum peer_control {
    CONTROL_DOWN,
    CONTROL_CONNECTING,
    CONTROL_GREETING,
    CONTROL_UP,
};

/* Whether the lender may hold leases, including any whose grant or release was lost. */
enum peer_cleanup {
    CLEANUP_NONE,
    CLEANUP_NEEDED,
    CLEANUP_SENT, /* a SYNC that keeps nothing is on its way */
};

enum room_state {
    ROOM_AMPLE,
    ROOM_CRAMPED, /* it cannot grow, and much of the reserve is gone */
    ROOM_FULL,
};

/* What the lender last said of the room that the client's elastic leases share. */
struct peer_room {
    enum room_state state;
    bool is_known;
    bool has_denied; /* a lease, since then */
    bool has_relief; /* some lease is leaving it, to make room for the others */
    uint64_t granted_bytes, stored_bytes, spare_bytes;
    uint64_t growth_bytes; /* that it could add */
};

/* The sums of `struct departure` over its leases. */
struct departures {
    uint64_t bytes, relief_bytes;
    unsigned stranded;
};

/* What plans depend on, as the agenda last saw it. */
struct peer_view {
    uint64_t offer_bytes;
    enum liveness liveness;
    unsigned faults;
    enum room_state room_state;
    bool is_connected, is_resuming, is_retired;
};

/* One incarnation of a lender. */
struct peer {
    struct list link;
    struct placement *placement;
    char domain[NAME_BYTES];
    uint64_t incarnation, seat;
    struct addr_list addrs;
    unsigned next_addr;
    struct addr addr;     /* where it last answered a HELLO */
    uint32_t fingerprint; /* of the key that it then accepted, or 0 */

    struct conn *conn;
    enum peer_control control;
    uint64_t control_ns; /* when `control` last changed */
    unsigned failures;   /* connections in a row that led to no datagram */
    bool redial;         /* it has faltered or been silent since it was last called */
    unsigned syncs_pending, terms_pending;
    uint32_t next_keep; /* the stretch that its SYNC's KEEPs have reached, or NO_STRETCH */
    bool terms_refused;

    enum liveness liveness;   /* the session's, as placement last saw it */
    char trouble[TEXT_BYTES]; /* why it was last of no use; empty once it is live */
    uint64_t supplanted_ns;   /* since when a namesake has answered in its place, or NEVER */
    bool gone;                /* another incarnation has taken its place */
    bool retired;             /* and it lasts only until the planner has dropped its leases */
    uint64_t found_ns;
    uint64_t offered_ns;     /* when a trader last named it, or 0 */
    uint64_t wanted_ns;      /* when it was last offered, or held a lease */
    uint64_t quiet_until_ns; /* its notices are not logged again before then */

    uint64_t branch; /* the client's, when this lender last welcomed it */
    bool claiming;   /* its leases have yet to pass to the client's new branch */

    uint32_t lot;      /* random, for choose_preferred() */
    bool is_preferred; /* its outcome */

    uint64_t room_bytes;  /* as it last said */
    uint64_t asked_bytes; /* in requests that it has not answered */
    unsigned asked_count;
    uint64_t leased_bytes; /* the size of the stretches that it holds */
    struct peer_room room;
    uint64_t relieved_until_ns; /* a lease has left it, which its `room` may not show before then */
    uint64_t withheld_bytes, withheld_until_ns; /* for earlier runs of this client */
    unsigned leases;                            /* granted or asked for */
    unsigned awaited_leases;                    /* the latter */
    struct departures departures;
    enum peer_cleanup cleanup;
    struct peer_view view;

    struct saved_lender saved; /* as it last was */
    bool resuming; /* after a takeover, it has yet to say which leases are under notice */

    struct session session;       /* paging's */
    struct stretch_set stretches; /* those of its leases */
};

/* `index` is a vacant place in paging's table of sessions. Returns NULL when out of memory. */
struct peer *peer_new(struct placement *placement, uint32_t index, const struct message *advert);
/* It must have no lease and no connection. */
void peer_free(struct peer *peer);

/* Returns NULL if the client knows no such lender. */
struct peer *peer_find(const struct placement *placement, uint64_t incarnation);
/* The lenders that hold nothing and cannot be reached: the first for NULL, and NULL at the end. */
const struct peer *peer_next_unusable(const struct placement *placement, const struct peer *peer);

/* Does nothing while the connection is down: the next SYNC makes that good. */
void peer_send(struct peer *peer, const struct message *message);

/* Its part of the client's reserve, if it is elastic. */
uint64_t peer_reserve_bytes(const struct peer *peer);
/* The room that it has promised. */
uint64_t peer_promised_bytes(const struct peer *peer);

/* Where it last answered, or else where it is first tried. */
const struct addr *peer_addr(const struct peer *peer);
void peer_note_trouble(struct peer *peer, const char *what);
/* context_blame(), with its name and address. */
void peer_blame(struct peer *peer, enum cause_rank rank, const char *what);

static inline bool peer_is_live(const struct peer *peer)
{
    return peer->session.liveness == LENDER_LIVE;
}

/* While a SYNC is unanswered, a grant may be for an older request, which that SYNC releases. */
static inline bool peer_can_be_asked(const struct peer *peer)
{
    return peer->control == CONTROL_UP && peer_is_live(peer) && peer->syncs_pending == 0;
}
