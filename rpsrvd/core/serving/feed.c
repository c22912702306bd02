#include "rpsrvd/core/serving/feed.h"

#include "rpsrvd/core/serving/serving.h"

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
    return region_write(region_find(feed->remote.serving, feed->lease), request, sealed, receipt);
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

void feed_hello(struct serving *serving, struct conn *conn, const struct message *hello,
                uint64_t advert_bytes)
{
    const struct region *region = region_find(serving, hello->lease);

    if (!region || region->ticket != hello->ticket) {
        remote_refuse(serving, conn, "the new lease has ended");
        return;
    }
    struct feed *feed = calloc(1, sizeof(*feed));

    if (!feed) {
        remote_refuse(serving, conn, "it is out of memory");
        return;
    }
    feed->remote = (struct remote){.ops = &feed_ops, .serving = serving};
    feed->lease = hello->lease;
    list_append(&serving->feeds, &feed->link);
    share_init(&feed->share, serving, &page_ops);
    if (!remote_accept(&feed->remote, &feed->share.responder, conn, hello)) {
        feed_free(feed);
        return;
    }
    remote_welcome(&feed->remote, (struct message){.bytes = advert_bytes});
}

void feeds_free(struct serving *serving)
{
    list_for_each (at, &serving->feeds)
        feed_free(container_of(at, struct feed, link));
}
