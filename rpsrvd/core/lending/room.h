/*
 * The room of a client's elastic leases, which they share. The lender keeps it at what their pages
 * take plus the client's reserve. It grows by itself, under the same admission as a new lease, so a
 * burst never waits for a round trip. What is left over goes back after a while.
 */
#pragma once

#include "rpsrvd/core/serving/page_session.h"

struct borrower;
struct lease;
struct lending;

/* What is granted and used is in the session's `struct quota`. */
struct room {
    unsigned leases;
    uint64_t reserve_bytes;
    uint64_t expected_bytes,
        expected_until_ns; /* its use, once the stretches moving in have come */
    uint64_t review_at_ns; /* when what it has not needed since the last review goes back */
    bool stunted;          /* it lacks some of the reserve, and cannot grow */
    struct {
        uint32_t flags;
        uint64_t granted_bytes, used_bytes, advert_bytes, at_ns;
    } told;
};

/* For the elastic lease that `request` asks for. Returns NULL, or says why there is no room. */
const char *room_admit(struct borrower *borrower, const struct message *request);
/* That lease has been made, or is about to be released. */
void room_join(struct lease *lease, const struct message *request);
void room_leave(struct lease *lease);

/* The event `crowded` of `struct serving_events`. */
void room_crowded(struct page_session *session, uint64_t more_bytes);
/* Takes back at once what any client has beyond its reserve. Returns whether there was any. */
bool rooms_tighten(struct lending *lending);
/* Grows and shrinks each client's room, and tells the client what has changed. */
void rooms_run(struct lending *lending);
/* Its last connection may have lost a ROOM. */
void room_tell_again(struct borrower *borrower);
