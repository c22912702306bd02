/* Taking the pages that another lender forwards. A feed may write to one lease, and do no more. */
#include "rpsrvd/state.h"

#include <stdlib.h>

struct feed {
    struct party party;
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
    return lease_write(lease_find(feed->party.lender, feed->lease), request, sealed, receipt);
}

static const struct responder_ops page_ops = {.write = on_write};

static void feed_free(struct feed *feed)
{
    share_destroy(&feed->share);
    party_hang_up(&feed->party);
    party_end_session(&feed->party);
    list_remove(&feed->link);
    free(feed);
}

static void on_closed(struct party *party, int error)
{
    (void)error;
    feed_free(container_of(party, struct feed, party));
}

static bool on_datagram(struct party *party, const struct path *path, const uint8_t *bytes,
                        size_t size)
{
    return share_receive(&container_of(party, struct feed, party)->share, path, bytes, size);
}

static const struct party_ops feed_ops = {.closed = on_closed, .datagram = on_datagram};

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
    feed->party = (struct party){.ops = &feed_ops, .lender = lender};
    feed->lease = hello->lease;
    list_append(&lender->feeds, &feed->link);
    share_init(&feed->share, lender, &page_ops);
    if (!party_accept(&feed->party, &feed->share.responder, conn, hello)) {
        feed_free(feed);
        return;
    }
    party_welcome(&feed->party, (struct message){0});
}

void feeds_free(struct lender *lender)
{
    list_for_each (at, &lender->feeds)
        feed_free(container_of(at, struct feed, link));
}
