/* Taking the pages that another lender forwards. A feed may write to one lease, and do no more. */
#include "rpsrvd/core/state.h"

#include <stdlib.h>

struct feed {
    struct remote remote;
    struct list link;
    uint32_t lease;
    struct share share;
};

static enum rpp_status on_write(struct responder *responder, const struct record *request,
                                const uint8_t *sealed, uint64_t *receipt)
{
    const struct feed *feed = container_of(responder, struct feed, share.responder);

    if (request->lease != feed->lease || request->flags & RECORD_REPAIR)
        return RPP_NO_LEASE;
    return lease_write(lease_find(feed->remote.lender, feed->lease), request, sealed, receipt);
}

static const struct responder_ops page_ops = {.write = on_write};

static void feed_free(struct feed *feed)
{
    share_destroy(&feed->share);
    remote_hang_up(&feed->remote);
    remote_end_session(&feed->remote);
    list_remove(&feed->link);
    free(feed);
}

static void on_closed(struct remote *remote, int error)
{
    (void)error;
    feed_free(container_of(remote, struct feed, remote));
}

static bool on_datagram(struct remote *remote, const struct path *path, const uint8_t *bytes,
                        size_t size)
{
    return share_receive(&container_of(remote, struct feed, remote)->share, path, bytes, size);
}

static const struct remote_ops feed_ops = {.closed = on_closed, .datagram = on_datagram};

void feed_hello(struct lender *lender, struct conn *conn, const struct message *hello)
{
    const struct lease *lease = lease_find(lender, hello->lease);

    if (!lease || lease->ticket != hello->ticket) {
        lender_refuse(lender, conn, "the new lease has ended");
        return;
    }
    struct feed *feed = calloc(1, sizeof(*feed));

    if (!feed) {
        lender_refuse(lender, conn, "it is out of memory");
        return;
    }
    feed->remote = (struct remote){.ops = &feed_ops, .lender = lender};
    feed->lease = hello->lease;
    list_append(&lender->feeds, &feed->link);
    share_init(&feed->share, lender, &page_ops);
    if (!remote_accept(&feed->remote, &feed->share.responder, conn, hello)) {
        feed_free(feed);
        return;
    }
    remote_welcome(&feed->remote, (struct message){0});
}

void feeds_free(struct lender *lender)
{
    list_for_each (at, &lender->feeds)
        feed_free(container_of(at, struct feed, link));
}
