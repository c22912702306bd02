/*
 * The lender core's internals:
 *
 *   lender.c     entry points, and routing to remotes
 *   advert.c     how much to offer, and admission
 *   strain.c     whether the host is thrashing
 *   publisher.c  sending the advert to the traders
 *   borrower.c   clients and their control messages
 *   branch.c     clients that were rolled back or cloned
 *   lease.c      leases and their pages
 *   schedule.c   whose replies go next
 *   revoke.c     taking memory back
 *   victim.c     from whom
 *   order.c      an operator's orders to do so
 *   expiry.c     dead clients
 *   forward.c    sending a lease's pages to another lender
 *   feed.c       taking them from one
 */
#pragma once

#include "proto/qos.h"
#include "proto/responder.h"
#include "rpsrvd/core/lender.h"
#include "rpsrvd/core/lending/advert.h"
#include "rpsrvd/store/store.h"

/* Clients ping twice a second. A silence of the first length is suspect; the others are fatal. */
#define SILENCE_SUSPECT   (3 * SECOND)
#define SILENCE_WITH_DISK (60 * SECOND)
#define SILENCE_DISKLESS  (120 * SECOND)

enum {
    SESSIONS_MAX = 4096, /* both are powers of two: an id's low bits index a table */
    LEASES_MAX = 65536,
    ORDERS_MAX = 32,
};

struct remote;

/* Only `closed` is required. */
struct remote_ops {
    void (*opened)(struct remote *remote);
    void (*message)(struct remote *remote, const struct message *message);
    void (*closed)(struct remote *remote, int error);
    bool (*datagram)(struct remote *remote, const struct path *path, const uint8_t *bytes,
                     size_t size);
};

/* Whoever is at the other end of a connection and, perhaps, an RPP session. */
struct remote {
    const struct remote_ops *ops;
    struct lender *lender;
    struct conn *conn;
    uint32_t session;
};

struct schedule {
    struct list runnable; /* the shares that are owed replies */
    unsigned shares;
    uint64_t served_at_ns;
    uint32_t guaranteed;     /* of QOS_WHOLE */
    uint64_t spare_floor_ns; /* the `spare_ns` that was last served */
    bool busy;               /* the last run left replies that it could have sent */
};

/* A claim on the lender's time. */
struct share {
    struct list link;
    struct schedule *schedule;
    struct qos qos;
    uint64_t period_end_ns, used_ns; /* of the present slice */
    uint64_t spare_ns;               /* orders those who share spare time */
    uint64_t served_ns;
    struct responder responder;
};

/* One branch of one incarnation of a client. It lasts while it has a connection, a lease or a bar.
 */
struct borrower {
    struct remote remote;
    struct list link;
    struct list leases;
    char name[NAME_BYTES];
    struct addr addr;
    uint64_t identity, incarnation, branch, seat;
    uint64_t newest_version; /* of its writes and discards */
    uint64_t paged_ns;       /* when its last datagram came */
    bool forked;             /* two copies of it have used one session */
    uint64_t born_ns, heard_ns;
    uint64_t leased_bytes;
    bool has_disk;
    bool suspect;             /* it was silent at the last check */
    uint64_t barred_until_ns; /* it gets no lease before then */
    uint64_t quiet_until_ns;  /* nor is its being stuck logged again */
    char obstacle[TEXT_BYTES];
    struct share share;
};

struct lease {
    struct list link;         /* in its owner's list, or among those being emptied */
    struct borrower *owner;   /* NULL once released */
    struct keyspace keyspace; /* its id is the lease's */
    uint32_t stretch, pages;
    uint32_t emptied_pages;
    uint64_t ticket;
    bool mirror;
    bool kept; /* named by a KEEP since the last SYNC */
    enum notice notice;
    bool pressed;    /* the host wants it back */
    uint32_t orders; /* a bit for each operator's order that does */
    struct forward *forward;
};

/* An operator's order to take memory back. */
struct order {
    bool open, everything, force;
    uint64_t total_bytes, dropped_bytes;
};

enum lending {
    LENDING,
    LENDING_PAUSED, /* until the operator resumes it */
    LENDING_ENDED,
};

struct advert {
    struct host_figures host;
    struct reading reading; /* at the last poll */
    /* Both count a lease at store_worst_case(). The lesser is offered. */
    uint64_t bytes, admissible_bytes;
    uint64_t poll_at_ns;
};

/* The connection to one trader. */
struct trader_link {
    struct remote remote;
    struct addr addr;
    bool in_use, open;
    int error; /* why it is down; 0 if it is up or has yet to be tried */
    uint64_t sent_digest, sent_ns;
    uint64_t retry_at_ns, retry_interval_ns;
};

struct lender_stats {
    uint64_t reads, writes, discards, forwarded_pages;
    uint64_t rejected_datagrams;
};

struct lender {
    struct core core;
    struct lender_config config;
    struct io *io;
    struct host_meter *meter;
    uint64_t now;
    uint64_t incarnation;
    bool accepted; /* some trader has taken its key */
    bool stopped;
    bool detached; /* the driver may be gone, and its connections with it */

    enum lending lending;
    bool pressing; /* some lease may be pressed */
    uint64_t checked_ns, check_at_ns;
    struct thrash_detector detector;
    uint64_t thrash_at_ns; /* when it is next judged */
    struct order orders[ORDERS_MAX];
    struct id_list orphans;

    struct advert advert;
    struct trader_link trader_links[TRADERS_MAX];
    struct list borrowers;
    struct list forwards, feeds;
    struct schedule schedule;
    struct list emptying;
    uint64_t leased_bytes;
    uint32_t lease_count, last_lease_id;
    struct lender_stats stats;

    struct store store;
    struct remote *sessions[SESSIONS_MAX];
    struct lease *leases[LEASES_MAX];
    struct batch batch;
    struct assembly_pool assemblies;
};

/* lender.c */
void remote_attach(struct remote *remote, struct conn *conn);
void remote_send(struct remote *remote, const struct message *message);
void remote_hang_up(struct remote *remote);
/* Gives the remote a fresh session id. Returns false if there are too many. */
bool remote_begin_session(struct remote *remote);
void remote_end_session(struct remote *remote);
/* Attaches a caller and opens its session. If that fails, refuses it and returns false. */
bool remote_accept(struct remote *remote, struct responder *responder, struct conn *conn,
                   const struct message *hello);
void lender_refuse(struct lender *lender, struct conn *conn, const char *why);
/* Tells a remote that has begun a session who the lender is, and whatever else `welcome` holds. */
void remote_welcome(struct remote *remote, struct message welcome);

/* advert.c */
/* Measures the memory afresh, but not the CPU. */
struct reading advert_measure(struct lender *lender);
/* Sets the advert to its steady value. */
void advert_start(struct lender *lender);
uint64_t advert_run(struct lender *lender);
uint64_t advert_bytes(const struct lender *lender);
/* Why the host's cache is not on offer as usual, or NULL. */
const char *advert_restraint(const struct lender *lender);
/* Holds the commit for that much in leases, where it is limited. Returns 0 or a negative errno. */
int advert_secure(struct lender *lender, uint64_t leased_bytes);
/* Returns NULL and takes `bytes` off the advert, or says why they cannot be leased. */
const char *advert_admit(struct lender *lender, uint64_t bytes);
void advert_released(struct lender *lender, uint64_t bytes);

/* publisher.c */
void publisher_set_traders(struct lender *lender, const struct trader_list *traders);
/* The host's addresses have changed, which may have killed connections without a word. */
void publisher_readdress(struct lender *lender);
uint64_t publisher_run(struct lender *lender);
void publisher_stop(struct lender *lender);

/* borrower.c */
void borrower_hello(struct lender *lender, struct conn *conn, const struct message *hello);
/* It has no connection and no lease: frees it, unless it must be remembered as barred. */
void borrower_retire(struct borrower *borrower);
/* Releases its leases too. */
void borrower_free(struct borrower *borrower);

/* branch.c */
/*
 * Finds the borrower that a HELLO continues or takes over, or NULL for a new one. Returns false if
 * it is too early to tell.
 */
bool branch_resolve(struct lender *lender, const struct message *hello, struct borrower **borrower);
/* Whether the lender knows another branch of the same incarnation. */
bool branch_has_sibling(const struct borrower *borrower);
/* Ends a session that two copies of the client share, and has them both call again. */
void branch_note_fork(struct borrower *borrower);

/* lease.c */
/* Returns NULL if there are too many. */
struct lease *lease_new(struct borrower *owner, uint32_t stretch, uint32_t pages);
/* Returns NULL if there is none, or it has been released. */
struct lease *lease_find(const struct lender *lender, uint32_t id);
/* Over all borrowers: the first lease for NULL, and NULL after the last. */
struct lease *lease_next(const struct lender *lender, const struct lease *lease);
void lease_release(struct lease *lease);
/* Frees a bounded number of released pages. Returns whether any are left. */
bool lease_empty_some(struct lender *lender);
/* `lease` may be NULL, for a request that names none of the requester's. */
enum rpp_status lease_write(struct lease *lease, const struct record *request,
                            const uint8_t *sealed, uint64_t *receipt);
enum rpp_status lease_discard(struct lease *lease, const struct record *request);
enum rpp_status lease_read(struct lease *lease, const struct record *request,
                           const uint8_t **sealed, uint8_t *units);

/* The body must not release a lease. */
// NOLINTBEGIN(bugprone-macro-parentheses): `each` names a variable
#define for_each_lease(each, lender)                                                               \
    for (struct lease *each = lease_next(lender, NULL); each; each = lease_next(lender, each))
// NOLINTEND(bugprone-macro-parentheses)

static inline uint64_t lease_bytes(const struct lease *lease)
{
    return (uint64_t)lease->pages * PAGE_BYTES;
}

/* schedule.c */
void share_init(struct share *share, struct lender *lender, const struct responder_ops *ops);
void share_destroy(struct share *share);
/* Takes a valid `qos`. Returns false, and changes nothing, if it would over-commit the lender. */
bool share_set_qos(struct share *share, const struct qos *qos);
bool share_receive(struct share *share, const struct path *path, const uint8_t *bytes, size_t size);
uint64_t schedule_run(struct lender *lender);

/* revoke.c */
/* The fast check of the host's memory, and whatever else revocation has to do in time. */
void revoke_run(struct lender *lender);
/* Tells the client whether the lease is under notice. */
void revoke_announce(struct lease *lease);
/* Gives or withdraws notice, if what wants the lease back has changed. */
void revoke_update(struct lease *lease);
void revoke_update_all(struct lender *lender);
/* Whether a lease under notice will not leave by itself. */
bool revoke_is_blocked(const struct lease *lease);
void revoke_stuck(struct lease *lease, const char *why);
/* Ends a lease without its client's consent. */
void revoke_drop(struct lease *lease);
/* The lease is about to be released, for whatever reason. */
void revoke_released(struct lease *lease);

/* order.c */
/* Drops the blocked leases of orders that may use force. */
void order_run(struct lender *lender);

/* victim.c. Those that choose return NULL if there is none. */
uint64_t borrower_silence_limit_ns(const struct borrower *borrower);
bool borrower_is_long_silent(const struct borrower *borrower, uint64_t now);
/* Round 1: of the clients that have been silent too long, the longest silent. */
struct borrower *victim_silent(const struct list *borrowers, uint64_t now);
/* Rounds 2 to 5, over the leases not yet under notice. `name` may limit them to one client's. */
struct lease *victim_choose(const struct list *borrowers, const char *name);

/* expiry.c */
bool borrower_is_silent(const struct borrower *borrower);
void borrower_evict(struct borrower *borrower, const char *why);
/* Evicts the dead, and lists the suspect as orphans. */
void expiry_run(struct lender *lender);
/* A client has called: tests the connections of its earlier runs. */
void expiry_nudge_predecessors(const struct borrower *borrower);
/* A client lacks room: evicts those of its earlier runs that are past hope, and reports the rest.
 */
void expiry_reclaim(struct borrower *borrower);
/* The lender itself did not run for this long, which is no silence of its clients. */
void expiry_excuse(struct lender *lender, uint64_t time_ns);

/* forward.c */
/* Replaces any earlier forward of the lease. */
void forward_start(struct lease *lease, const struct message *order);
void forward_cancel(struct lease *lease);
uint64_t forward_run(struct lender *lender);

/* feed.c */
void feed_hello(struct lender *lender, struct conn *conn, const struct message *hello);
void feeds_free(struct lender *lender);
