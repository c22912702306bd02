#include "rpsrvd/core/lending/control.h"

#include "rpsrvd/core/lending/branch.h"
#include "rpsrvd/core/lending/expiry.h"
#include "rpsrvd/core/lending/lending.h"
#include "rpsrvd/core/lending/review.h"
#include "rpsrvd/core/lending/revoke.h"
#include "rpsrvd/core/serving/forward.h"

#include <stdio.h>

static struct borrower *borrower_of(struct remote *remote)
{
    return container_of(remote, struct borrower, session.remote);
}

static struct lease *own_lease(const struct borrower *borrower, uint32_t id)
{
    struct lease *lease = lease_find(borrower->lending, id);

    return lease && lease->owner == borrower ? lease : NULL;
}

/* Returns NULL with the new lease, or says why not. */
static const char *try_lease(struct borrower *borrower, const struct message *request,
                             struct lease **lease)
{
    if (request->pages == 0 || request->pages > LEASE_PAGES_MAX)
        return "the size of the lease is out of range";
    if (borrower->lending->context->now < borrower->barred_until_ns)
        return "its operator has just taken memory back from this client";
    return lease_new(borrower, request, lease);
}

static void handle_lease(struct borrower *borrower, const struct message *request)
{
    struct lease *lease = NULL;
    const char *refusal = try_lease(borrower, request, &lease);
    struct message reply = {
        .type = lease ? MSG_GRANTED : MSG_DENIED,
        .stretch = request->stretch,
        .bytes = advert_bytes(borrower->lending),
    };

    if (lease) {
        reply.lease = lease_id(lease);
        reply.ticket = lease->region.ticket;
    } else {
        snprintf(reply.text, sizeof(reply.text), "%s", refusal);
    }
    remote_send(&borrower->session.remote, &reply);
}

static void handle_keep(struct borrower *borrower, const struct message *keep)
{
    struct lease *lease = own_lease(borrower, keep->lease);

    if (!lease) {
        remote_send(
            &borrower->session.remote,
            &(struct message){.type = MSG_GONE, .lease = keep->lease, .stretch = keep->stretch});
        return;
    }
    lease->kept_round = borrower->kept_round = borrower->round;
    lease_set_mirror(lease, keep->flags & FLAG_MIRROR);
    /* The last connection may have lost a notice, or its withdrawal. */
    revoke_announce(lease);
}

/* Makes good whatever a broken connection lost: a grant, or a release. */
static void handle_sync(struct borrower *borrower)
{
    borrower->synced_round = borrower->round++;
    borrower->syncs_pending++;
    borrower_review_soon(borrower);
    review_run(borrower->lending);
}

static void handle_forward(struct lease *lease, const struct message *order)
{
    list_for_each (at, &lease->owner->forwarding)
        if (!container_of(at, struct lease, forward_link)->region.forward)
            list_remove(at);
    list_move_to_end(&lease->owner->forwarding, &lease->forward_link);
    forward_start(&lease->region, order);
}

static void handle_qos(struct borrower *borrower, const struct message *request)
{
    struct qos qos = {request->slice_ns, request->period_ns, request->flags & FLAG_NO_SPARE};
    const struct schedule *schedule = borrower->session.share.schedule;
    const char *invalid = qos_check(&qos);
    struct message reply = {.type = MSG_QOS_RESULT, .flags = FLAG_FAILED};

    if (invalid)
        snprintf(reply.text, sizeof(reply.text), "%s", invalid);
    else if (share_set_qos(&borrower->session.share, &qos))
        reply.flags = 0;
    else
        snprintf(reply.text, sizeof(reply.text),
                 "it would be over-committed: %.3g%% of its time is guaranteed to others",
                 100.0 * (schedule->guaranteed - qos_share(&borrower->session.share.qos)) /
                     QOS_WHOLE);
    remote_send(&borrower->session.remote, &reply);
}

static void handle_about_lease(struct borrower *borrower, const struct message *message)
{
    struct lease *lease = own_lease(borrower, message->lease);

    if (!lease)
        return;
    if (message->type == MSG_RELEASE && (message->flags & FLAG_FAILED))
        revoke_unreplaced(lease);
    if (message->type == MSG_RELEASE)
        lease_release(lease);
    else if (message->type == MSG_STUCK)
        revoke_stuck(lease, message->text);
    else if (message->type == MSG_FORWARD)
        handle_forward(lease, message);
    else if (message->type == MSG_PROMOTE)
        lease_set_mirror(lease, false);
}

static void on_message(struct remote *remote, const struct message *message)
{
    struct borrower *borrower = borrower_of(remote);

    page_session_heard(&borrower->session);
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
    case MSG_NEED:
    case MSG_INQUIRED:
        forecast_message(borrower, message);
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
    bool is_leaving = borrower->syncs_pending > 0 && borrower->kept_round < borrower->synced_round;

    lending_check_soon(borrower->lending);
    if (list_empty(&borrower->leases))
        borrower_retire(borrower);
    else if (!is_leaving)
        io_log(borrower->lending->context->io, LEVEL_INFO,
               "client %s is disconnected (%s); keeping its pages", borrower->name,
               conn_error_text(error));
}

static const struct remote_ops borrower_ops = {NULL, on_message, on_closed, page_session_receive};

/* Only the client can tell whether it has sent all that has come in its name. */
static void welcome(struct borrower *borrower, bool known, uint32_t flags)
{
    bool forked = known ? borrower->forked : branch_has_sibling(borrower);
    struct watermark mark = known ? borrower_watermark(borrower) : borrower_departed(borrower);

    remote_welcome(
        &borrower->session.remote,
        (struct message){.flags = flags | FLAG_RECEIPTS | FLAG_ELASTIC | (forked ? FLAG_FORKED : 0),
                         .bytes = advert_bytes(borrower->lending),
                         .sequence = mark.sequence,
                         .serial = mark.requests,
                         .version = mark.version});
}

void control_hello(struct lending *lending, struct conn *conn, const struct message *hello)
{
    const struct lender_config *config = &lending->context->config;
    bool is_local = config->client_seat && hello->seat == config->client_seat;
    uint32_t origins = (hello->flags & DOMAIN_FLAGS) | domain_flags(config->domain_origin);
    struct borrower *borrower;

    if (is_local && domains_are_refused(origins)) {
        remote_refuse(lending->serving, conn,
                      "it is on the client's own host, but only one of the two has a domain; set "
                      "'domain' once, above the sections of the settings file");
        return;
    }
    if (!branch_resolve(lending, hello, &borrower)) {
        remote_refuse(lending->serving, conn,
                      "another copy of this client may still be using its pages");
        return;
    }
    bool known = borrower != NULL;

    if (!known)
        borrower = borrower_new(lending, hello, &borrower_ops);
    if (!borrower) {
        remote_refuse(lending->serving, conn, "it is out of memory");
        return;
    }
    if (!page_session_accept(&borrower->session, conn, hello)) {
        if (list_empty(&borrower->leases))
            borrower_free(borrower);
        return;
    }
    name_copy(borrower->name, hello->name);
    borrower->addr = conn->peer;
    borrower->identity = hello->identity;
    borrower->seat = hello->seat;
    borrower->forked &= !list_empty(&borrower->leases);
    borrower->keeps_copies = hello->flags & FLAG_KEEP_COPIES;
    borrower->has_disk = hello->flags & FLAG_HAS_DISK;
    page_session_heard(&borrower->session);
    borrower->round++;
    borrower->syncs_pending = 0;
    list_for_each (at, &borrower->forwarding)
        forward_cancel(&container_of(at, struct lease, forward_link)->region);
    /* If this is a restart, the room that it had is in the WELCOME. */
    expiry_run(lending);
    expiry_nudge_predecessors(borrower);
    welcome(borrower, known, is_local && origins ? FLAG_SAME_HOST : 0);
}
