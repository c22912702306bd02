/*
 * The client core's internals:
 *
 *   client.c     entry points and health
 *   start.c      when it is ready, or gives up
 *   search.c     asking traders for lenders
 *   peer.c       the connection and session with one lender
 *   liveness.c   whether it is of use
 *   locate.c     finding it again, or giving it up
 *   rollback.c   when another run has used this client's leases
 *   stretch.c    a stretch's holders and their leases
 *   placement.c  choosing lenders
 *   keepers.c    what each stretch should have
 *   plan.c       its next step towards that
 *   fill.c       bringing a holder up to date
 *   terms.c      QoS
 *   pager.c      the queues of requests
 *   op.c         a page in flight, of a kind in read.c, write.c or errand.c
 *
 * Events only record what has changed, and call client_changed(). The next run then looks at every
 * stretch and every waiting request afresh, so no decision depends on the order of events.
 */
#pragma once

#include "proto/histogram.h"
#include "proto/requester.h"
#include "proto/seal.h"
#include "rpclient/client.h"
#include "rpclient/keyring.h"
#include "rpclient/op.h"

#define SILENCE_TEXT  "it has gone silent"
#define FIREWALL_TEXT "a firewall passes TCP but drops UDP; let both through, in both directions"

enum {
    PEERS_MAX = 256, /* a power of two: a session id's low bits index the table */
    FILLS_MAX = 4,
};

enum peer_control {
    CONTROL_DOWN,
    CONTROL_CONNECTING,
    CONTROL_GREETING,
    CONTROL_UP,
};

/* Judged on the data path alone. */
enum peer_liveness {
    PEER_UNPROVEN, /* it has yet to answer a datagram */
    PEER_LIVE,
    PEER_FALTERING, /* it answers, but its requests make too little progress */
    PEER_SILENT,
};

/* Whether the lender may hold leases, including any whose grant or release was lost. */
enum peer_debt {
    DEBT_NONE,
    DEBT_POSSIBLE,
    DEBT_CLEARING, /* a SYNC that keeps nothing is on its way */
};

/* One incarnation of a lender. */
struct peer {
    struct list link;
    struct client *client;
    char name[NAME_BYTES], domain[NAME_BYTES];
    uint64_t incarnation, seat;
    struct addr_list addrs;
    unsigned next_addr;
    struct addr addr; /* where it last answered a HELLO */

    struct conn *conn;
    enum peer_control control;
    enum peer_liveness liveness;
    enum peer_debt debt;
    bool gone;           /* another incarnation has taken its place */
    unsigned failures;   /* connections in a row that led to no datagram */
    uint64_t control_ns; /* when `control` last changed */
    uint64_t wanted_ns;  /* when it was last offered, or held a lease */
    uint64_t found_ns;
    unsigned syncs_pending, terms_pending;
    bool terms_refused;
    uint64_t quiet_until_ns; /* its notices are not logged again before then */
    uint32_t session;
    char trouble[TEXT_BYTES]; /* why it was last of no use; empty once it is live */

    unsigned faults; /* as its requester last judged */
    bool redial;     /* it has begun to falter since it was last called */
    uint64_t trusted_at_ns, probation_ns;
    uint64_t supplanted_ns; /* since when a namesake has answered in its place, or NEVER */

    uint64_t branch;          /* the client's, when this lender last welcomed it */
    uint64_t foreign_version; /* the highest that it had then */
    bool claiming;            /* its leases have yet to pass to the client's new branch */
    uint64_t withheld_bytes, withheld_until_ns; /* for earlier runs of this client */

    uint64_t room_bytes;  /* as it last said */
    uint64_t asked_bytes; /* in requests that it has not answered */
    uint64_t leased_bytes;
    unsigned holders; /* granted or asked for */
    struct requester requester;
};

enum holder_state {
    HOLDER_VACANT,
    HOLDER_ASKED,
    HOLDER_HELD,
};

/* One lease on one stretch. The page map says which pages it has. */
struct holder {
    struct peer *peer;
    enum holder_state state;
    uint32_t lease;
    uint64_t ticket;
    enum notice notice;
    bool mirror; /* not the stretch's first copy */
};

enum fill_kind {
    FILL_NONE,
    FILL_FORWARD, /* another lender sends the target its pages */
    FILL_COPY,    /* the client reads them and writes them */
    FILL_SWEEP,   /* the client discards from the target every page that should be zeros */
    FILL_VERIFY,  /* the client reads every page that the target should have */
};

struct fill {
    enum fill_kind kind;
    uint8_t source, target;
    uint32_t next_page, errands; /* of a pass by the client: where it is, and what is in flight */
    uint32_t serial;
    unsigned failures; /* of forwards, in a row */
    uint64_t retry_at_ns;
};

struct stretch {
    uint32_t index, pages;
    struct holder holders[HOLDERS];
    bool on_disk; /* the disk is a holder too */
    struct fill fill;
    holder_set partial;    /* they lacked pages when last planned, so older ones may yet be sent */
    holder_set damaged;    /* they hold bad pages, which a forward would not replace */
    holder_set exposed;    /* a forward to them was broken off, and may yet deliver old pages */
    holder_set littered;   /* they missed discards, and hold pages that nobody wants */
    holder_set unverified; /* another run of this client may have changed their pages */
    holder_set foreign;    /* where they lack a page, they may hold that run's later version */
    uint64_t noticed_ns;   /* when the latest notice came */
    uint64_t moving_ns;    /* when a holder was last under notice */
    uint64_t grounded_until_ns; /* until then, the disk stands in for one lender */
    bool no_room;               /* it lacks a lender, and searches have found none */
    bool satisfied;             /* it has all the lenders that it should */
    uint32_t satisfied_round;   /* else, the count of search rounds when that ended */
};

/* A round of lookups: one trader, asked until there are enough candidates or no more. */
struct search {
    struct trader_list traders;
    unsigned trader;   /* the one to ask */
    unsigned failures; /* in this round */
    unsigned rejections;
    uint32_t rounds; /* that have ended */
    bool running, answered;
    bool fell_short; /* a round has just ended without finding enough room */
    struct conn *conn;
    uint64_t deadline_ns;
    uint64_t next_round_ns, pause_ns;
    struct id_list seen;
    unsigned results; /* of the latest lookup */
    bool locating;    /* the trader is listing missing lenders, ahead of the lookups */
    uint64_t located_ns, listed_ns; /* when that was last tried, and last done */
};

/* The leases that stretches lack. */
struct shortage {
    uint32_t leases;
    uint32_t short_leases; /* of those, for a last stretch that is shorter than the others */
    uint64_t bytes, smallest_bytes;
    uint64_t first_bytes; /* for stretches that have no keeper at all */
};

/* Counts of stretches, as of the last plan. */
struct stock {
    uint32_t unplaced;   /* with no holder */
    uint32_t undecided;  /* lacking a lease that may yet come */
    uint32_t unwritable; /* with nowhere to write */
    uint32_t without_room, degraded, moving, littered, on_disk;
    uint32_t with_copies[3]; /* none, one, or more that are whole and in reach */
    uint64_t pages_to_copy, peak_pages_to_copy;
    struct shortage shortage;
};

struct keepers {
    holder_set set;
    bool has_lenders;        /* as many as it should */
    unsigned leases_lacking; /* beyond those asked for */
};

struct pager {
    struct list incoming, reads, writes; /* page_ios that have yet to get an op */
    struct list parked;                  /* those whose holders are all out of reach */
    struct list unhedged;                /* ops */
    uint64_t expiry_ns;                  /* no write or discard runs out of time before then */
    bool refusing;          /* a write has, and some stretch still has nowhere to write */
    unsigned stalled_reads; /* ops that wait for a lender whose reads have stalled */
    unsigned write_backlog; /* requests other than reads, queued or in flight */
    uint32_t favourite;     /* the session of the lender that answered the last read */
    struct keyring keyring;
};

enum suspicion {
    SUSPICION_NONE,
    SUSPICION_RAISED,  /* a lender holds a page that this run did not write */
    SUSPICION_CALLING, /* every session has been ended, and the next WELCOME settles it */
};

struct terms_change {
    int outcome; /* as client_qos_outcome() returns it */
    struct qos previous;
    uint64_t deadline_ns;
    char why[2 * TEXT_BYTES];
};

struct client_stats {
    uint64_t reads, writes, discards;
    uint64_t read_errors, write_errors, bad_pages, hedged_reads;
    uint64_t sealed_pages, sealed_bytes;
    uint64_t rejected_datagrams, rollbacks;
    struct histogram read_latency, write_latency;
};

struct client {
    struct core core;
    struct layer layer; /* the backing store */
    struct cache *cache;
    struct client_config config;
    struct io *io;
    uint64_t now, started_ns; /* by the client's own clock, which stops while it is paused */
    uint64_t paused_ns, due_ns;
    uint64_t incarnation, branch, branched_ns;
    enum suspicion suspicion;
    enum client_phase phase;
    bool announced_wait;

    bool changed;
    uint64_t plan_at_ns, peers_due_ns, locate_at_ns;
    struct stock stock;
    enum disk_state disk_state;
    bool disk_has_work; /* requests were submitted since it last ran */
    struct stretch *filling[FILLS_MAX];
    struct terms_change terms_change;
    uint64_t quiet_until_ns; /* being stuck is not logged again before then */
    enum client_health logged_health;
    char cause[2 * TEXT_BYTES];         /* the latest thing to go wrong */
    char cause_of_loss[2 * TEXT_BYTES]; /* what that was when health became `failed` */

    struct page_map map;
    struct stretch *stretches;
    uint32_t stretch_count;
    struct list peers;
    struct peer *sessions[PEERS_MAX];
    uint64_t firewalled[PEERS_MAX]; /* a ring of the incarnations reported for dropping UDP */
    unsigned firewalled_next;
    struct search search;
    struct client_stats stats;
    struct batch batch;
    struct pager pager;
    struct op_pool ops;
};

/* client.c */
/* Records what went wrong, for the next change of health or a failure to start. */
void client_blame(struct client *client, const char *format, ...) PRINTF_LIKE(2, 3);

/* The client's own clock, at the driver's time `now`. */
uint64_t client_clock(const struct client *client, uint64_t now);

void client_shut_down(struct client *client, enum client_phase phase);

static inline bool disk_works(const struct client *client)
{
    return client->config.disk && client->disk_state == DISK_WORKING;
}

static inline void client_changed(struct client *client)
{
    client->changed = true;
}

/* start.c */
uint64_t start_run(struct client *client);

/* search.c */
void search_opened(struct client *client);
void search_message(struct client *client, const struct message *message);
void search_closed(struct client *client, int error);
uint64_t search_run(struct client *client);
void search_stop(struct client *client);

/* peer.c */
struct peer *peer_find(const struct client *client, uint64_t incarnation);
/* The lenders that hold nothing and cannot be reached: the first for NULL, and NULL at the end. */
const struct peer *peer_next_unusable(const struct client *client, const struct peer *peer);
void peer_note_trouble(struct peer *peer, const char *what);
/* client_blame(), with its name and address. */
void peer_blame(struct peer *peer, const char *what);
/* Where it last answered, or else where it is first tried. */
const struct addr *peer_addr(const struct peer *peer);
/* Stops using its keys, and connects again. */
void peer_end_session(struct peer *peer);
/* Takes a trader's advert as a candidate, or as news of a known lender. */
void peer_consider(struct client *client, const struct message *advert);
void peer_opened(struct peer *peer);
void peer_message(struct peer *peer, const struct message *message);
void peer_closed(struct peer *peer, int error);
bool peer_receive(struct peer *peer, const uint8_t *bytes, size_t size);
/* Does nothing while the connection is down: the next SYNC makes that good. */
void peer_send(struct peer *peer, const struct message *message);
/* Runs the timers of its connection and liveness. May free the peer. */
uint64_t peer_run(struct peer *peer);
/* Gives up all that it holds, and frees it. */
void peer_dismiss(struct peer *peer);

static inline bool peer_answers(const struct peer *peer)
{
    return peer->liveness == PEER_LIVE || peer->liveness == PEER_FALTERING;
}

/* liveness.c */
/* An authentic datagram has come. */
void liveness_heard(struct peer *peer);
uint64_t liveness_run(struct peer *peer);
bool liveness_suggests_firewall(const struct peer *peer);

/* locate.c */
/* When to ask a trader about missing lenders, and which. */
uint64_t locate_due_at(const struct client *client);
void locate_list(struct client *client, struct id_list *sought);
/* The trader's answers, and their end. */
void locate_advert(struct client *client, const struct message *advert);
void locate_ended(struct client *client);
/* Another incarnation has answered a call to the peer. */
void locate_stranger(struct peer *peer, const struct message *welcome);

/* rollback.c */
/* Returns true if the WELCOME shows a rollback, in which case every session has been ended. */
bool rollback_check(struct peer *peer, const struct message *welcome);
void rollback_run(struct client *client);
void rollback_blame(struct client *client);

/* stretch.c */
void holder_ask(struct client *client, struct stretch *stretch, struct peer *peer, bool mirror);
void holder_promote(struct stretch *stretch, unsigned index);
void stretch_use_disk(struct client *client, struct stretch *stretch);
/* Forgets the holder and its pages, without telling the lender. */
void holder_drop(struct client *client, struct stretch *stretch, unsigned index);
void holder_release(struct client *client, struct stretch *stretch, unsigned index);
/* The lender says that it has no such lease. */
void holder_lost(struct client *client, struct stretch *stretch, unsigned index);
/* If the holder is under notice, tells its lender why it cannot leave; or with NULL, that it can.
 */
void holder_stuck(struct client *client, struct stretch *stretch, unsigned index, const char *why);
/* Drops the peer's holders that are in `state`. */
void holders_drop(struct peer *peer, enum holder_state state);
/* Sends a KEEP for each lease that the peer holds. */
void holders_announce(struct peer *peer);
/* Takes a lender's message about a lease. */
void holders_message(struct peer *peer, const struct message *message);
/* Returns the index of the peer's holder, or -1. */
int stretch_holder_of(const struct stretch *stretch, const struct peer *peer);
holder_set stretch_holders(const struct stretch *stretch, enum holder_state state);
holder_set stretch_live(const struct stretch *stretch);
/* The holders whose lenders falter, but have none of the `faults`. They are a last resort. */
holder_set stretch_faltering(const struct stretch *stretch, unsigned faults);
/* These three may include the disk. */
holder_set stretch_held(const struct stretch *stretch);
holder_set stretch_readable(const struct client *client, const struct stretch *stretch);
holder_set stretch_writable(const struct client *client, const struct stretch *stretch);
/* What a fill may read from, and where a write goes. These two include the last resorts. */
holder_set stretch_sources(const struct client *client, const struct stretch *stretch);
holder_set stretch_targets(const struct client *client, const struct stretch *stretch);
/* Those that are under notice. */
holder_set stretch_leaving(const struct stretch *stretch);
holder_set stretch_in_domain(const struct stretch *stretch, const char *domain);
/* The stretch has a new need of room, which only searches from now on can deny. */
void stretch_want_room(struct client *client, struct stretch *stretch);

static inline uint64_t stretch_bytes(const struct stretch *stretch)
{
    return (uint64_t)stretch->pages * PAGE_BYTES;
}

/* placement.c */
/* The room, in whole leases, of the lenders that can be asked now or are being connected to. */
uint64_t placement_room_bytes(const struct client *client, bool count_pending);
/* Whether there is no need to look for more candidates. */
bool placement_has_enough(const struct client *client);
/* Until when to wait for candidates that are still being connected to. */
uint64_t placement_settles_at(const struct client *client);
/* The best lender for another copy of the stretch, or NULL. */
struct peer *placement_choose(const struct client *client, const struct stretch *stretch);

/* keepers.c */
unsigned mode_copies(const struct client *client);
bool mode_keeps_disk(const struct client *client);
struct keepers keepers_of(const struct client *client, const struct stretch *stretch);
/* The holders that lack a page that another has. */
holder_set stretch_partial(const struct client *client, const struct stretch *stretch);
void take_stock(struct client *client);

/* plan.c */
void plan_run(struct client *client);

/* fill.c */
/* Starts a fill of one of `keepers` if one is needed, and cancels one that cannot finish. */
void fill_plan(struct client *client, struct stretch *stretch, holder_set keepers);
void fill_cancel(struct client *client, struct stretch *stretch);
/* Cancels it, and has the next one wait a little. */
void fill_postpone(struct client *client, struct stretch *stretch);
/* The client's own pass has ended. */
void fill_passed(struct client *client, struct stretch *stretch);
void fill_reported(struct client *client, struct stretch *stretch, unsigned index,
                   const struct message *report);

/* terms.c */
void terms_offer(struct peer *peer);
void terms_answered(struct peer *peer, const struct message *answer);
uint64_t terms_run(struct client *client);

/* pager.c */
/* Returns 0 or -ENOMEM. */
int pager_init(struct client *client);
uint64_t pager_run(struct client *client);
bool pager_has_work(const struct client *client);
/* Looks again at every request, now that holders or their liveness have changed. */
void pager_review(struct client *client);
void pager_complete(struct client *client, struct page_io *io, int error);
/* Both free the op. One completes its page_io, and the other keeps that until something changes. */
void pager_finish(struct op *op, int error);
void pager_park(struct op *op);
/* Fails all that is in flight. */
void pager_stop(struct client *client);

/* read.c and write.c. An op of the right class must be available. */
void read_start(struct client *client, struct page_io *io);
void write_start(struct client *client, struct page_io *io); /* or a discard */
/* Ends a write or discard that has run out of time, with the copies that it has. */
void write_expire(struct op *op);
void write_expire_waiting(struct client *client, struct page_io *io); /* one that has no op */
void write_ended(struct client *client, uint32_t page);
bool discard_in_flight(const struct client *client, const struct stretch *stretch);

/* Asks a second holder for each read that is overdue. */
uint64_t reads_hedge(struct client *client);
unsigned read_best_source(const struct op *op, holder_set sources);
void read_blame(struct op *op, unsigned holder, const char *what);
/* Opens a holder's answer to a read. If it is bad, the map stops counting on that copy. */
bool read_accept(struct op *op, unsigned holder, enum rpp_status status, uint8_t data[PAGE_BYTES]);

/* errand.c */
void errands_run(struct client *client);
bool errands_have_work(const struct client *client);
