#include "rpsrvd/core/serving/page_session.h"

#include "rpsrvd/core/serving/serving.h"

static struct page_session *session_of(struct responder *responder)
{
    return container_of(responder, struct page_session, share.responder);
}

static uint64_t now_of(const struct page_session *session)
{
    return session->remote.serving->context->now;
}

/* Returns NULL unless the request names one of the requester's own. */
static struct region *requested_region(struct responder *responder, const struct record *request)
{
    const struct page_session *session = session_of(responder);
    struct region *region = region_find(session->remote.serving, request->lease);

    return region && region->owner == session ? region : NULL;
}

static enum rpp_status on_write(struct responder *responder, const struct record *request,
                                const uint8_t *sealed, uint64_t *receipt)
{
    return region_write(requested_region(responder, request), request, sealed, receipt);
}

static enum rpp_status on_discard(struct responder *responder, const struct record *request)
{
    return region_discard(requested_region(responder, request), request);
}

static enum rpp_status on_read(struct responder *responder, const struct record *request,
                               const uint8_t **sealed, uint8_t *units)
{
    return region_read(requested_region(responder, request), request, sealed, units);
}

static void on_anticipate(struct responder *responder, uint32_t lease, uint32_t page, bool imminent)
{
    store_prefetch(&session_of(responder)->remote.serving->store, lease, page, imminent);
}

static const struct responder_ops page_ops = {on_write, on_discard, on_read, on_anticipate};

void page_session_init(struct page_session *session, struct serving *serving,
                       const struct remote_ops *ops)
{
    session->remote = (struct remote){.ops = ops, .serving = serving};
    share_init(&session->share, serving, &page_ops);
}

void page_session_destroy(struct page_session *session)
{
    share_destroy(&session->share);
    remote_hang_up(&session->remote);
    remote_end_session(&session->remote);
}

bool page_session_accept(struct page_session *session, struct conn *conn,
                         const struct message *hello)
{
    return remote_accept(&session->remote, &session->share.responder, conn, hello);
}

bool page_session_receive(struct remote *remote, const struct path *path, const uint8_t *bytes,
                          size_t size)
{
    struct page_session *session = container_of(remote, struct page_session, remote);

    if (!share_receive(&session->share, path, bytes, size))
        return false;
    session->heard_ns = session->paged_ns = now_of(session);
    if (session->share.responder.contradicted)
        remote->serving->events->forked(session);
    return true;
}

void page_session_close(struct page_session *session)
{
    responder_close(&session->share.responder);
}

void page_session_hand_over(struct page_session *session)
{
    page_session_close(session);
    session->paged_ns = now_of(session);
}

void page_session_heard(struct page_session *session)
{
    session->heard_ns = now_of(session);
}

void page_session_excuse(struct page_session *session, uint64_t time_ns)
{
    session->heard_ns = min_u64(session->heard_ns + time_ns, now_of(session));
    session->paged_ns = min_u64(session->paged_ns + time_ns, now_of(session));
}
