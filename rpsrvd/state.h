/*
 * The lender core's internals:
 *
 *   lender.c     entry points, and routing to parties
 *   advert.c     how much to offer, and admission
 *   publisher.c  sending the advert to the traders
 *   borrower.c   clients and their control messages
 *   lease.c      leases and their pages
 *   schedule.c   whose replies go next
 */
#pragma once

#include "proto/responder.h"
#include "rpsrvd/lender.h"
#include "rpsrvd/store.h"

enum {
    SESSIONS_MAX = 4096, /* both are powers of two: an id's low bits index a table */
    LEASES_MAX = 65536,
};

struct party;

struct party_ops {
    void (*opened)(struct party *party);
    void (*message)(struct party *party, const struct message *message);
    void (*closed)(struct party *party, int error);
    bool (*datagram)(struct party *party, const struct path *path, const uint8_t *bytes,
                     size_t size);
};

/* Whoever is at the other end of a connection and, perhaps, an RPP session. */
struct party {
    const struct party_ops *ops;
    struct lender *lender;
    struct conn *conn;
    uint32_t session;
};

/* A claim on the lender's time. */
struct share {
    struct list link; /* among the runnable, while replies wait */
    struct responder responder;
};

/* One incarnation of a client. It lasts while it has a connection or a lease. */
struct borrower {
    struct party party;
    struct list link;
    struct list leases;
    char name[NAME_BYTES];
    struct addr addr;
    uint64_t identity, incarnation;
    uint64_t heard_ns;
    uint64_t leased_bytes;
    bool has_disk;
    struct share share;
};

struct lease {
    struct list link;       /* in its owner's list, or among those being emptied */
    struct borrower *owner; /* NULL once released */
    struct shelf shelf;     /* its id is the lease's */
    uint32_t stretch, pages;
    uint32_t emptied_pages;
    uint64_t ticket;
    bool mirror;
    bool kept; /* named by a KEEP since the last SYNC */
};

struct advert {
    struct host_figures host;
    uint64_t bytes;
    uint64_t poll_at_ns;
};

/* The connection to one trader. */
struct outlet {
    struct party party;
    struct addr addr;
    bool in_use, open;
    int error; /* why it is down; 0 if it is up or has yet to be tried */
    uint64_t sent_bytes, sent_ns;
    uint64_t retry_at_ns, retry_interval_ns;
};

struct lender_stats {
    uint64_t reads, writes, discards;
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

    struct advert advert;
    struct outlet outlets[TRADERS_MAX];
    struct list borrowers;
    struct list runnable;
    struct list emptying;
    uint64_t leased_bytes;
    uint32_t lease_count, last_lease_id;
    struct lender_stats stats;

    struct store store;
    struct party *sessions[SESSIONS_MAX];
    struct lease *leases[LEASES_MAX];
    struct batch batch;
    struct assembly_pool assemblies;
};

/* lender.c */
void party_attach(struct party *party, struct conn *conn);
void party_send(struct party *party, const struct message *message);
void party_hang_up(struct party *party);
/* Gives the party a fresh session id. Returns false if there are too many. */
bool party_begin_session(struct party *party);
void party_end_session(struct party *party);
void lender_refuse(struct lender *lender, struct conn *conn, const char *why);
/* Tells a party that has begun a session who the lender is. */
void party_welcome(struct party *party);

/* advert.c */
void advert_start(struct lender *lender);
uint64_t advert_run(struct lender *lender);
uint64_t advert_bytes(const struct lender *lender);
/* Returns NULL and takes `bytes` off the advert, or says why they cannot be leased. */
const char *advert_admit(struct lender *lender, uint64_t bytes);
void advert_released(struct lender *lender, uint64_t bytes);

/* publisher.c */
void publisher_set_traders(struct lender *lender, const struct trader_list *traders);
uint64_t publisher_run(struct lender *lender);
void publisher_stop(struct lender *lender);

/* borrower.c */
void borrower_hello(struct lender *lender, struct conn *conn, const struct message *hello);
/* Releases its leases too. */
void borrower_free(struct borrower *borrower);

/* lease.c */
/* Returns NULL if there are too many. */
struct lease *lease_new(struct borrower *owner, uint32_t stretch, uint32_t pages);
/* Returns NULL if there is none, or it has been released. */
struct lease *lease_find(const struct lender *lender, uint32_t id);
void lease_release(struct lease *lease);
/* Frees a bounded number of released pages. Returns whether any are left. */
bool lease_empty_some(struct lender *lender);
/* `lease` may be NULL, for a request that names none of the requester's. */
enum rpp_status lease_write(struct lease *lease, const struct record *request,
                            const uint8_t *sealed);
enum rpp_status lease_discard(struct lease *lease, const struct record *request);
enum rpp_status lease_read(struct lease *lease, const struct record *request,
                           const uint8_t **sealed, uint8_t *units);

static inline uint64_t lease_bytes(const struct lease *lease)
{
    return (uint64_t)lease->pages * PAGE_BYTES;
}

/* schedule.c */
void share_init(struct share *share, struct lender *lender, const struct responder_ops *ops);
void share_destroy(struct share *share);
bool share_receive(struct share *share, struct lender *lender, const struct path *path,
                   const uint8_t *bytes, size_t size);
uint64_t schedule_run(struct lender *lender);
