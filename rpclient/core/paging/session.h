/*
 * The data path to one lender, and whether it is of use.
 *
 *     UNPROVEN -> LIVE           it answers a datagram as large as a page's
 *     SILENT -> LIVE             it answers any
 *     any -> FALTERING           it answers, but stalls or stutters (proto/progress.h)
 *     FALTERING -> LIVE          it has done neither for a probation, which doubles each time
 *     LIVE, FALTERING -> SILENT  nothing is heard for `dead-after` since something was sent
 *
 * A lender that falters is replaced like a silent one, but still serves what no other holder can.
 */
#pragma once

#include "proto/requester.h"
#include "rpclient/core/context.h"

enum {
    SESSIONS_PER_CLIENT = 256, /* a power of two: an id's low bits index the table */
};

enum liveness {
    LENDER_UNPROVEN, /* it has yet to show that the path carries pages */
    LENDER_LIVE,
    LENDER_FALTERING,
    LENDER_SILENT,
};

struct session {
    struct list link;
    struct context *context;
    uint32_t id;
    char name[NAME_BYTES]; /* the lender's */
    enum liveness liveness;
    unsigned faults; /* as the requester last judged */
    uint64_t trusted_at_ns, probation_ns;
    uint64_t foreign_version; /* the highest that the lender had when the keys last changed */
    uint64_t saved_sequence;  /* for a successor; session_watch() keeps it near what was sent */
    struct requester requester;
};

/* `index` is its place in the client's table. Requests queue until it opens. */
void session_init(struct session *session, struct context *context, uint32_t index,
                  const char *name);

/*
 * Goes on from a predecessor's session, without its keys. One that was live has `dead-after` to
 * be opened and to answer.
 */
void session_resume(struct session *session, uint64_t saved_sequence, bool live);

/* Draws the id for the next keys. Its random part turns away old datagrams at no cost. */
uint32_t session_renumber(struct session *session);
/* Takes up the keys of a connection on which `welcome` has come. Returns 0 or -ENOMEM. */
int session_open(struct session *session, struct batch *batch, const struct conn *conn,
                 const struct message *welcome);
/* Whether the lender has had more datagrams or requests than this session has sent. */
bool session_is_behind(const struct session *session, const struct message *welcome);
/* Stops using its keys. */
void session_end(struct session *session);
/* Says whether the client's QoS terms give the lender a reason to hold replies back. */
void session_set_paced(struct session *session, bool paced);

/* Returns whether the datagram was authentic. */
bool session_receive(struct session *session, const uint8_t *bytes, size_t size);
/* Notices silence. Returns when to look again. */
uint64_t session_watch(struct session *session);

static inline uint8_t session_index(const struct session *session)
{
    return (uint8_t)(session->id % SESSIONS_PER_CLIENT);
}

static inline bool session_answers(const struct session *session)
{
    return session->liveness == LENDER_LIVE || session->liveness == LENDER_FALTERING;
}
