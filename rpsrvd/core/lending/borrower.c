/* Clients, as the lender knows them, and their control messages. */
#include "rpsrvd/core/state.h"

#include <stdio.h>
#include <stdlib.h>

static struct borrower *borrower_of(struct remote *remote)
{
    return container_of(remote, struct borrower, remote);
}

static struct lease *own_lease(const struct borrower *borrower, uint32_t id)
{
    struct lease *lease = lease_find(borrower->remote.lender, id);

    return lease && lease->owner == borrower ? lease : NULL;
}

static struct lease *requested_lease(struct responder *responder, const struct record *request)
{
    return own_lease(container_of(responder, struct borrower, share.responder), request->lease);
}

static enum rpp_status on_write(struct responder *responder, const struct record *request,
                                const uint8_t *sealed, uint64_t *receipt)
{
    return lease_write(requested_lease(responder, request), request, sealed, receipt);
}

static enum rpp_status on_discard(struct responder *responder, const struct record *request)
{
    return lease_discard(requested_lease(responder, request), request);
}

static enum rpp_status on_read(struct responder *responder, const struct record *request,
                               const uint8_t **sealed, uint8_t *units)
{
    return lease_read(requested_lease(responder, request), request, sealed, units);
}

static void on_anticipate(struct responder *responder, uint32_t lease, uint32_t page, bool imminent)
{
    const struct borrower *borrower = container_of(responder, struct borrower, share.responder);

    store_prefetch(&borrower->remote.lender->store, lease, page, imminent);
}

static const struct responder_ops page_ops = {on_write, on_discard, on_read, on_anticipate};

/* Returns NULL with the new lease, or says why not. */
static const char *try_lease(struct borrower *borrower, const struct message *request,
                             struct lease **lease)
{
    struct lender *lender = borrower->remote.lender;
    uint64_t bytes = (uint64_t)request->pages * PAGE_BYTES;

    if (request->pages == 0 || request->pages > LEASE_PAGES_MAX)
        return "the size of the lease is out of range";

    if (lender->now < borrower->barred_until_ns)
        return "its operator has just taken memory back from this client";

    const char *refusal = advert_admit(lender, bytes);

    if (refusal)
        return refusal;
    *lease = lease_new(borrower, request->stretch, request->pages);
    if (*lease)
        return NULL;
    advert_released(lender, bytes);
    return "it holds too many leases";
}

static void handle_lease(struct borrower *borrower, const struct message *request)
{
    struct lease *lease = NULL;
    const char *refusal = try_lease(borrower, request, &lease);
    struct message reply = {
        .type = lease ? MSG_GRANTED : MSG_DENIED,
        .stretch = request->stretch,
        .bytes = advert_bytes(borrower->remote.lender),
    };

    if (lease) {
        lease->mirror = request->flags & FLAG_MIRROR;
        reply.lease = lease->keyspace.id;
        reply.ticket = lease->ticket;
    } else {
        snprintf(reply.text, sizeof(reply.text), "%s", refusal);
    }
    remote_send(&borrower->remote, &reply);
}

static void handle_keep(struct borrower *borrower, const struct message *keep)
{
    struct lease *lease = own_lease(borrower, keep->lease);

    if (!lease) {
        remote_send(
            &borrower->remote,
            &(struct message){.type = MSG_GONE, .lease = keep->lease, .stretch = keep->stretch});
        return;
    }
    lease->kept = true;
    lease->mirror = keep->flags & FLAG_MIRROR;
    /* The last connection may have lost a notice, or its withdrawal. */
    revoke_announce(lease);
}

/* Makes good whatever a broken connection lost: a grant, or a release. */
static void handle_sync(struct borrower *borrower)
{
    list_for_each (at, &borrower->leases) {
        struct lease *lease = container_of(at, struct lease, link);

        if (!lease->kept)
            lease_release(lease);
        lease->kept = false;
    }
    remote_send(&borrower->remote, &(struct message){.type = MSG_END});
}

static void handle_qos(struct borrower *borrower, const struct message *request)
{
    struct qos qos = {request->slice_ns, request->period_ns, request->flags & FLAG_NO_SPARE};
    const struct schedule *schedule = borrower->share.schedule;
    const char *invalid = qos_check(&qos);
    struct message reply = {.type = MSG_QOS_RESULT, .flags = FLAG_FAILED};

    if (invalid)
        snprintf(reply.text, sizeof(reply.text), "%s", invalid);
    else if (share_set_qos(&borrower->share, &qos))
        reply.flags = 0;
    else
        snprintf(reply.text, sizeof(reply.text),
                 "it would be over-committed: %.3g%% of its time is guaranteed to others",
                 100.0 * (schedule->guaranteed - qos_share(&borrower->share.qos)) / QOS_WHOLE);
    remote_send(&borrower->remote, &reply);
}

static void handle_about_lease(struct borrower *borrower, const struct message *message)
{
    struct lease *lease = own_lease(borrower, message->lease);

    if (!lease)
        return;
    if (message->type == MSG_RELEASE)
        lease_release(lease);
    else if (message->type == MSG_STUCK)
        revoke_stuck(lease, message->text);
    else if (message->type == MSG_FORWARD)
        forward_start(lease, message);
    else if (message->type == MSG_PROMOTE)
        lease->mirror = false;
}

static void on_message(struct remote *remote, const struct message *message)
{
    struct borrower *borrower = borrower_of(remote);

    borrower->heard_ns = remote->lender->now;
    switch (message->type) {
    case MSG_LEASE:
        handle_lease(borrower, message);
        break;
    case MSG_KEEP:
        handle_keep(borrower, message);
        break;
    case MSG_SYNC:
        handle_sync(borrower);
        break;
    case MSG_QOS:
        handle_qos(borrower, message);
        break;
    case MSG_RECLAIM:
        expiry_reclaim(borrower);
        break;
    default:
        handle_about_lease(borrower, message);
        break;
    }
}

/* Leases and the session outlive the connection. */
static void on_closed(struct remote *remote, int error)
{
    struct borrower *borrower = borrower_of(remote);

    lender_check_memory(remote->lender);
    if (list_empty(&borrower->leases))
        borrower_retire(borrower);
    else
        io_log(remote->lender->io, LEVEL_INFO, "client %s is disconnected (%s); keeping its pages",
               borrower->name, conn_error_text(error));
}

static bool on_datagram(struct remote *remote, const struct path *path, const uint8_t *bytes,
                        size_t size)
{
    struct borrower *borrower = borrower_of(remote);

    if (!share_receive(&borrower->share, path, bytes, size))
        return false;
    borrower->heard_ns = borrower->paged_ns = remote->lender->now;
    if (borrower->share.responder.contradicted)
        branch_note_fork(borrower);
    return true;
}

static const struct remote_ops borrower_ops = {NULL, on_message, on_closed, on_datagram};

static struct borrower *borrower_new(struct lender *lender, const struct message *hello)
{
    struct borrower *borrower = calloc(1, sizeof(*borrower));

    if (!borrower)
        return NULL;
    borrower->remote = (struct remote){.ops = &borrower_ops, .lender = lender};
    borrower->incarnation = hello->incarnation;
    borrower->branch = hello->branch;
    borrower->born_ns = lender->now;
    list_init(&borrower->leases);
    list_append(&lender->borrowers, &borrower->link);
    share_init(&borrower->share, lender, &page_ops);
    return borrower;
}

/* Only the client can tell whether it has sent all that has come in its name. */
static void welcome(struct borrower *borrower, bool known)
{
    bool forked = known ? borrower->forked : branch_has_sibling(borrower);

    remote_welcome(&borrower->remote,
                   (struct message){.flags = forked ? FLAG_FORKED : 0,
                                    .sequence = borrower->share.responder.link.received_sequence,
                                    .version = borrower->newest_version});
}

void borrower_hello(struct lender *lender, struct conn *conn, const struct message *hello)
{
    struct borrower *borrower;

    if (!branch_resolve(lender, hello, &borrower)) {
        lender_refuse(lender, conn, "another copy of this client may still be using its pages");
        return;
    }
    bool known = borrower != NULL;

    if (!known)
        borrower = borrower_new(lender, hello);
    if (!borrower) {
        lender_refuse(lender, conn, "it is out of memory");
        return;
    }
    if (!remote_accept(&borrower->remote, &borrower->share.responder, conn, hello)) {
        if (list_empty(&borrower->leases))
            borrower_free(borrower);
        return;
    }
    name_copy(borrower->name, hello->name);
    borrower->addr = conn->peer;
    borrower->identity = hello->identity;
    borrower->seat = hello->seat;
    borrower->forked &= !list_empty(&borrower->leases);
    borrower->has_disk = hello->flags & FLAG_HAS_DISK;
    borrower->heard_ns = lender->now;
    list_for_each (at, &borrower->leases) {
        struct lease *lease = container_of(at, struct lease, link);

        lease->kept = false;
        forward_cancel(lease);
    }
    /* If this is a restart, the room that it had is in the WELCOME. */
    expiry_run(lender);
    expiry_nudge_predecessors(borrower);
    welcome(borrower, known);
}

void borrower_retire(struct borrower *borrower)
{
    if (borrower->remote.lender->now >= borrower->barred_until_ns)
        borrower_free(borrower);
    else
        share_set_qos(&borrower->share, &(struct qos){0});
}

void borrower_free(struct borrower *borrower)
{
    list_for_each (at, &borrower->leases)
        lease_release(container_of(at, struct lease, link));
    share_destroy(&borrower->share);
    remote_hang_up(&borrower->remote);
    remote_end_session(&borrower->remote);
    list_remove(&borrower->link);
    free(borrower);
}
