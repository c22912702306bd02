#include "rpclient/nbd/relay.h"

#include <errno.h>

enum {
    FAULTS_FATAL = 2,
    PROMISE_BYTES = 8, /* a shorter start of a reply is the same for every error */
};

_Static_assert((int)LEDGER_ENTRIES == (int)NBD_QUEUE_DEPTH, "each entry needs a request");

void relay_open(struct relay *relay, struct nbd_session *session)
{
    relay->session = session;
    relay->skip_bytes = relay->ledger.cursor.half_sent.sent_bytes;
    relay->input_ended = false;
    relay->failure = NULL;
}

static uint32_t total_bytes(const struct iovec *parts, size_t count)
{
    size_t total = 0;

    for (size_t i = 0; i < count; i++)
        total += parts[i].iov_len;
    return (uint32_t)total;
}

/*
 * Carries out the ledger's plan. Unlike recv() and sendmsg(), these two calls leave their count in
 * memory, where it outlives a process that is killed before they return.
 */
static ssize_t transfer(struct ledger *ledger, int fd, struct iovec *parts, size_t count)
{
    struct mmsghdr *call = ledger_plan(ledger);

    call->msg_hdr.msg_iov = parts;
    call->msg_hdr.msg_iovlen = count;

    int result = ledger->plan.reply_count > 0 ? sendmmsg(fd, call, 1, MSG_DONTWAIT | MSG_NOSIGNAL)
                                              : recvmmsg(fd, call, 1, MSG_DONTWAIT, NULL);
    uint32_t size = result < 0 ? 0 : call->msg_len;

    ledger_commit(ledger, size);
    return result < 0 ? -1 : (ssize_t)size;
}

/* From the socket */

bool relay_has_room(const struct relay *relay)
{
    struct spool_offer offer;

    ledger_offer(&relay->ledger, &offer);
    return offer.count > 0 && !relay->input_ended;
}

bool relay_receive(struct relay *relay, int fd)
{
    struct ledger *ledger = &relay->ledger;
    struct ledger_plan *plan = &ledger->plan;
    struct iovec parts[SPOOL_OFFER_BLOCKS];

    ledger_offer(ledger, &plan->offer);
    for (unsigned i = 0; i < plan->offer.count; i++) {
        struct spool_place at = spool_offered(&plan->offer, i);

        parts[i] = (struct iovec){spool_bytes(&ledger->spool, at), SPOOL_BLOCK_BYTES - at.offset};
    }
    plan->size_bytes = total_bytes(parts, plan->offer.count);
    plan->reply_count = 0;

    ssize_t size = transfer(ledger, fd, parts, plan->offer.count);

    relay->input_ended = size == 0 || (size < 0 && errno != EAGAIN && errno != EINTR);
    if (relay->input_ended && ledger->cursor.open_index != LEDGER_NO_ENTRY)
        relay->failure = "it hung up in the middle of a write";
    return size == plan->size_bytes;
}

/* To the session */

/* Returns whether the entry is to be carried out. If not, `error` is its answer. */
static bool is_runnable(const struct relay *relay, unsigned index, enum nbd_error *error)
{
    const struct ledger *ledger = &relay->ledger;
    const struct ledger_entry *entry = &ledger->entries[index];
    const struct ledger_half_sent *half = &ledger->cursor.half_sent;

    *error = NBD_EIO;
    if (relay->skip_bytes == 0)
        return entry->serial >= ledger->cursor.condemned_below && !ledger_is_lost(ledger, entry);
    /* This read has worked once, and its failure costs the connection, so it starts afresh. */
    if (entry->command.type == NBD_READ && half->error == NBD_OK)
        return half->faults < FAULTS_FATAL;
    *error = half->error;
    return false;
}

static bool feed_header(struct relay *relay, uint8_t index)
{
    struct nbd_session *session = relay->session;
    const struct nbd_command *command = &relay->ledger.entries[index].command;
    struct nbd_request *request;
    enum nbd_error error;

    if (list_empty(&session->queue.free))
        return false;
    if (is_runnable(relay, index, &error))
        request = nbd_session_start(session, command);
    else if (ledger_is_live(&relay->ledger, index))
        request = nbd_request_answer(&session->queue, command->cookie, error);
    else
        return false; /* the kernel takes no reply to a request that it is still sending */
    relay->entry_of[request - session->queue.requests] = index;
    relay->walk = (struct spool_walk){0};
    return true;
}

static bool feed_payload(struct relay *relay, uint8_t index)
{
    struct spool *spool = &relay->ledger.spool;
    const struct ledger_entry *entry = &relay->ledger.entries[index];
    bool passing = ledger_is_unrecorded(entry);
    struct reader in = spool_peek(spool, &entry->payload, &relay->walk, passing);
    size_t size = in.left;

    nbd_session_give_payload(relay->session, &in);
    spool_advance(&relay->walk, size - in.left);
    if (passing && !relay->session->receiving)
        spool_release(spool, &entry->payload, relay->walk);
    return in.left < size;
}

/* A half-sent reply must be the first to be ready, so its request runs alone. */
static bool feed_step(struct relay *relay)
{
    struct ledger *ledger = &relay->ledger;
    uint8_t index = ledger->backlog[ledger->backlog_from % LEDGER_ENTRIES];

    if (relay->skip_bytes > 0 && relay->session->queue.active > 0)
        return false;
    if (!(relay->session->receiving ? feed_payload(relay, index) : feed_header(relay, index)))
        return false;
    if (!relay->session->receiving)
        ledger->backlog_from++;
    return true;
}

static bool feed_end(struct relay *relay)
{
    static const char *const failures[] = {
        [LEDGER_NOT_A_REQUEST] = "it sent something that is not an NBD request",
        [LEDGER_TOO_MANY] = "it had more requests outstanding than the ledger holds",
    };
    unsigned ending = relay->ledger.cursor.ending;

    if (relay->session->state != SESSION_TRANSMISSION ||
        (ending == LEDGER_NOT_ENDED && !relay->input_ended))
        return false;
    nbd_session_drain(relay->session, failures[ending]);
    return true;
}

bool relay_feed(struct relay *relay)
{
    bool fed = false;

    while (relay->ledger.backlog_from != relay->ledger.backlog_to) {
        if (!feed_step(relay))
            return fed;
        fed = true;
    }
    return feed_end(relay) || fed;
}

/* To the socket */

/* The header has the error that is sent. A stream's own may change afterwards. */
static struct ledger_reply reply_at(const struct relay *relay, const struct list *link)
{
    const struct nbd_request *request = container_of(link, struct nbd_request, link);

    return (struct ledger_reply){.index = relay->entry_of[request - relay->session->queue.requests],
                                 .error = request->header[PROMISE_BYTES - 1]};
}

static uint32_t skip(struct relay *relay, uint32_t ready_bytes)
{
    const struct ledger_half_sent *half = &relay->ledger.cursor.half_sent;
    uint32_t size = (uint32_t)min_u64(ready_bytes, relay->skip_bytes);

    if (half->sent_bytes >= PROMISE_BYTES &&
        reply_at(relay, relay->session->queue.replies.next).error != half->error) {
        relay->failure = "a read failed after an earlier process had sent part of its reply";
        return 0;
    }
    relay->skip_bytes -= size;
    return size;
}

static void plan_replies(struct relay *relay, uint32_t size)
{
    struct ledger *ledger = &relay->ledger;
    struct ledger_plan *plan = &ledger->plan;
    const struct list *at = relay->session->queue.replies.next;

    plan->size_bytes = size;
    plan->reply_count = 0;
    for (uint64_t left = size + ledger->cursor.half_sent.sent_bytes; left > 0; at = at->next) {
        struct ledger_reply reply = reply_at(relay, at);

        plan->replies[plan->reply_count++] = reply;
        left = excess(left, ledger_reply_bytes(ledger, reply));
    }
}

ssize_t relay_send(struct relay *relay, int fd, struct iovec *parts, size_t count)
{
    uint32_t size = total_bytes(parts, count);

    if (relay->skip_bytes > 0)
        return skip(relay, size);
    plan_replies(relay, size);
    return transfer(&relay->ledger, fd, parts, count);
}
