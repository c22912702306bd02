/*
 * A client as lending sees it: one branch of one incarnation. It lasts while it has a connection,
 * a lease or a bar.
 */
#pragma once

#include "rpsrvd/core/lending/forecast.h"
#include "rpsrvd/core/lending/lease.h"
#include "rpsrvd/core/lending/order.h"
#include "rpsrvd/core/lending/room.h"

/* Clients ping twice a second. A silence of the first length is suspect; the others are fatal. */
#define SILENCE_SUSPECT   (3 * SECOND)
#define SILENCE_WITH_DISK (60 * SECOND)
#define SILENCE_DISKLESS  (120 * SECOND)

struct lending;

enum {
    DEPARTED_MAX = 1024,
};

/* How far a client had got. It outlasts the client, whose machine may yet be rolled back. */
struct watermark {
    uint64_t incarnation, branch;
    uint64_t sequence, version;
    uint32_t requests;
};

struct borrower {
    struct lending *lending;
    struct list link;
    char name[NAME_BYTES];
    struct addr addr;
    uint64_t identity, incarnation, branch, seat;
    bool forked; /* two copies of it have used one session */
    uint64_t born_ns;
    uint64_t leased_bytes; /* its whole leases, and the room of its elastic ones */
    struct room room;
    bool has_disk;
    bool suspect;             /* it was silent at the last check */
    uint64_t barred_until_ns; /* it gets no lease before then */
    uint64_t quiet_until_ns;  /* nor is its being stuck logged again */
    char obstacle[TEXT_BYTES];
    bool is_dismissed;
    bool keeps_copies;            /* if told to; it also answers for a forecast */
    uint64_t loss_quiet_until_ns; /* its giving up a copy is not logged again before then */
    struct prospect prospect;

    struct list leases;     /* those that its review has yet to reach come first */
    struct list forwarding; /* those that may have a forward */
    struct lease_group groups[LEASE_KINDS];
    uint32_t lease_count, pressed_count;
    struct {
        uint32_t count, stuck_count;
    } ordered[ORDERS_MAX];

    /* A SYNC ends a round of KEEPs, and the leases that were not named in it are released. */
    uint64_t round, kept_round, synced_round; /* the current, and those of the last KEEP and SYNC */
    unsigned syncs_pending;                   /* they are answered at the end of its review */

    struct list review_link;
    uint32_t unreviewed;   /* no more leases than this */
    uint64_t forced_bytes; /* that the review has dropped */

    struct page_session session;
};

/* `ops` is as for page_session_init(). Returns NULL when out of memory. */
struct borrower *borrower_new(struct lending *lending, const struct message *hello,
                              const struct remote_ops *ops);
/* It has no connection and no lease: frees it, unless it must be remembered as barred. */
void borrower_retire(struct borrower *borrower);
/* Hangs up, and moves it to the `dismissed`, where it can no longer be found or heard. */
void borrower_dismiss(struct borrower *borrower);
/* Releases its leases too, all at once. */
void borrower_free(struct borrower *borrower);

bool borrower_is_known(const struct lending *lending, const char *name);

/* Has each of its leases reviewed (review.h). */
void borrower_review_soon(struct borrower *borrower);

struct watermark borrower_watermark(const struct borrower *borrower);
/* Its watermark when it last left, or all zeros. */
struct watermark borrower_departed(const struct borrower *borrower);

bool borrower_is_silent(const struct borrower *borrower);
/* How long it may be silent before its pages can be dropped for want of memory. */
uint64_t borrower_silence_limit_ns(const struct borrower *borrower);
bool borrower_is_long_silent(const struct borrower *borrower, uint64_t now);
