#include "rpclient/core/paging/session.h"

#define KEEPALIVE_MAX  (500 * MILLISECOND) /* lenders judge us by it, too */
#define FORGIVEN_AFTER (600 * SECOND)
/* A session starts this far beyond the last, where no copy of the client can catch up with it. */
#define SEQUENCE_GAP (UINT64_C(1) << 32)
/*
 * A successor knows only roughly how many datagrams were sent. It assumes so many more that it is
 * not behind and compares no counts of requests, but fewer than another run's next session.
 */
#define SEQUENCE_SAVE_EVERY (SEQUENCE_GAP / 8)
#define SEQUENCE_ASSUMED    (SEQUENCE_GAP / 4 * 3)

enum {
    KEEPALIVES_PER_SILENCE = 4,
    PROBATION_MIN = 2, /* both in units of `dead-after` */
    PROBATION_MAX = 8,
};

void session_init(struct session *session, struct context *context, uint32_t index,
                  const char *name)
{
    uint64_t dead_after_ns = context->config.dead_after_ns;

    *session = (struct session){.context = context, .id = index};
    name_copy(session->name, name);
    requester_init(&session->requester,
                   min_u64(dead_after_ns / KEEPALIVES_PER_SILENCE, KEEPALIVE_MAX));
    session->requester.progress.patience_ns = dead_after_ns;
}

void session_resume(struct session *session, uint64_t saved_sequence, bool live)
{
    session->saved_sequence = saved_sequence;
    session->requester.link.sent_sequence = saved_sequence + SEQUENCE_ASSUMED;
    session->requester.unanswered_since_ns = session->context->now;
    session->liveness = live ? LENDER_LIVE : LENDER_SILENT;
}

uint32_t session_renumber(struct session *session)
{
    uint32_t random = (uint32_t)io_random_id(session->context->io);

    session->id = random / SESSIONS_PER_CLIENT * SESSIONS_PER_CLIENT + session_index(session);
    return session->id;
}

int session_open(struct session *session, struct batch *batch, const struct conn *conn,
                 const struct message *welcome)
{
    int error = requester_open(&session->requester, batch, conn, session->id, welcome->session);

    if (!error && welcome->sequence)
        session->requester.link.sent_sequence = welcome->sequence + SEQUENCE_GAP;
    if (!error)
        session->saved_sequence = session->requester.link.sent_sequence;
    session->requester.gets_receipts = welcome->flags & FLAG_RECEIPTS;
    session->foreign_version = welcome->version;
    return error;
}

bool session_is_behind(const struct session *session, const struct message *welcome)
{
    uint64_t sent = session->requester.link.sent_sequence;

    /* Each session counts its requests afresh, and the lender may not have heard this one yet. */
    return welcome->sequence > sent ||
           (welcome->serial && sent - welcome->sequence < SEQUENCE_GAP / 2 &&
            (int32_t)(welcome->serial - requester_count(&session->requester)) > 0);
}

static void set_liveness(struct session *session, enum liveness liveness)
{
    if (session->liveness != liveness)
        context_changed(session->context);
    session->liveness = liveness;
}

void session_end(struct session *session)
{
    requester_close(&session->requester);
    if (session->liveness != LENDER_UNPROVEN)
        set_liveness(session, LENDER_SILENT);
}

void session_set_paced(struct session *session, bool paced)
{
    session->requester.progress.paced = paced;
}

static void note_faults(struct session *session, unsigned faults)
{
    struct context *context = session->context;
    uint64_t unit_ns = context->config.dead_after_ns;

    if (!session->faults) {
        if (context->now >= session->trusted_at_ns + FORGIVEN_AFTER)
            session->probation_ns = 0;
        session->probation_ns = min_u64(max_u64(2 * session->probation_ns, PROBATION_MIN * unit_ns),
                                        PROBATION_MAX * unit_ns);
    }
    session->trusted_at_ns = faults ? NEVER : context->now + session->probation_ns;
    session->faults = faults;
    context_changed(context);
}

bool session_receive(struct session *session, const uint8_t *bytes, size_t size)
{
    uint64_t now = session->context->now;

    if (!requester_receive(&session->requester, bytes, size, now))
        return false;
    if (session->requester.progress.faults != session->faults)
        note_faults(session, session->requester.progress.faults);
    if (now < session->trusted_at_ns)
        set_liveness(session, LENDER_FALTERING);
    else if (session->requester.progress.carries_pages)
        set_liveness(session, LENDER_LIVE);
    return true;
}

uint64_t session_watch(struct session *session)
{
    const struct context *context = session->context;
    /* Whatever is sent later in this run will be looked at in time. */
    uint64_t since_ns = min_u64(session->requester.unanswered_since_ns, context->now);
    uint64_t due_ns = since_ns + progress_limit_ns(&session->requester.progress);
    const struct link *link = &session->requester.link;

    if (link->batch && link->sent_sequence - session->saved_sequence >= SEQUENCE_SAVE_EVERY)
        session->saved_sequence = link->sent_sequence;
    if (!session_answers(session))
        return NEVER;
    if (context->now < due_ns)
        return min_u64(due_ns, context->now + context->config.dead_after_ns);
    set_liveness(session, LENDER_SILENT);
    return NEVER;
}
