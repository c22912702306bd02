#include "rpsrvd/core/serving/forward.h"

#include "proto/requester.h"
#include "rpsrvd/core/serving/serving.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define KEEPALIVE (500 * MILLISECOND)
#define PATIENCE  (5 * SECOND)
/* Several TLS handshakes would make a long turn. So the next waits for one, but only this long. */
#define HEAD_START (5 * MILLISECOND)

enum {
    FORWARDS_ACTIVE_MAX = 8,
    COPIES = 64,
    PAGES_PER_RUN = 32,     /* of one forward */
    ALL_PAGES_PER_RUN = 64, /* of all together */
    PAGES_PER_BUSY_RUN = 4, /* while clients are waiting */
    HOLES_PER_PAGE = 32,    /* looking at a page that is not there costs this much less */
};

enum forward_state {
    FORWARD_WAITING,
    FORWARD_CALLING,
    FORWARD_SENDING,
    FORWARD_FAILED,
};

/* A copy of a page in flight, since the store moves its own. */
struct page_copy {
    struct request request;
    struct forward *forward;
    struct page_copy *next_free;
    uint8_t sealed[SEALED_MAX_BYTES];
};

struct forward {
    struct remote remote;
    struct list link;
    struct region *region;
    struct message order;
    enum forward_state state;
    char failure[TEXT_BYTES];
    unsigned next_addr;
    uint64_t progress_ns;
    uint32_t next_page;
    unsigned in_flight;
    struct page_copy *copies, *free; /* while none is free, the first `in_flight` are in use */
    struct requester requester;
};

static struct forward *forward_of(struct remote *remote)
{
    return container_of(remote, struct forward, remote);
}

static void fail(struct forward *forward, const char *why)
{
    if (forward->state != FORWARD_FAILED)
        snprintf(forward->failure, sizeof(forward->failure), "%s", why);
    forward->state = FORWARD_FAILED;
}

static void call_next_addr(struct forward *forward, const char *why)
{
    struct serving *serving = forward->remote.serving;

    remote_hang_up(&forward->remote);
    if (forward->state != FORWARD_CALLING || forward->next_addr == forward->order.addrs.count) {
        fail(forward, why);
        return;
    }
    remote_attach(&forward->remote,
                  serving->context->io->connect(serving->context->io,
                                                &forward->order.addrs.at[forward->next_addr++]));
    forward->progress_ns = serving->context->now;
}

static void on_opened(struct remote *remote)
{
    const struct message *order = &forward_of(remote)->order;

    remote_send(remote, &(struct message){.type = MSG_FEED,
                                          .target = order->target,
                                          .lease = order->target_lease,
                                          .ticket = order->ticket,
                                          .session = remote->session});
}

static void on_message(struct remote *remote, const struct message *message)
{
    struct forward *forward = forward_of(remote);

    if (message->type == MSG_REFUSED)
        fail(forward, message->text);
    if (message->type != MSG_WELCOME || forward->state != FORWARD_CALLING)
        return;
    if (message->incarnation != forward->order.target)
        call_next_addr(forward, "another lender answers there");
    else if (requester_open(&forward->requester, &remote->serving->batch, remote->conn,
                            remote->session, message->session))
        fail(forward, conn_error_text(-ENOMEM));
    else
        forward->state = FORWARD_SENDING;
}

static void on_closed(struct remote *remote, int error)
{
    call_next_addr(forward_of(remote), conn_error_text(error));
}

static bool on_datagram(struct remote *remote, const struct path *path, const uint8_t *bytes,
                        size_t size)
{
    (void)path;
    return requester_receive(&forward_of(remote)->requester, bytes, size,
                             remote->serving->context->now);
}

static const struct remote_ops forward_ops = {on_opened, on_message, on_closed, on_datagram};

void forward_cancel(struct region *region)
{
    struct forward *forward = region->forward;

    if (!forward)
        return;
    requester_close(&forward->requester);
    remote_hang_up(&forward->remote);
    remote_end_session(&forward->remote);
    list_remove(&forward->link);
    free(forward->copies);
    free(forward);
    region->forward = NULL;
}

/* `failure` is NULL for success. */
static void report(struct region *region, uint32_t serial, const char *failure)
{
    struct message message = {
        .type = MSG_FORWARDED,
        .lease = region->keyspace.id,
        .stretch = region->stretch,
        .serial = serial,
        .flags = failure ? FLAG_FAILED : 0,
    };

    if (failure)
        snprintf(message.text, sizeof(message.text), "%s", failure);
    remote_send(&region->owner->remote, &message);
    forward_cancel(region);
}

void forward_start(struct region *region, const struct message *order)
{
    struct serving *serving = region->owner->remote.serving;

    forward_cancel(region);

    struct forward *forward = calloc(1, sizeof(*forward));

    if (!forward) {
        report(region, order->serial, conn_error_text(-ENOMEM));
        return;
    }
    forward->remote = (struct remote){.ops = &forward_ops, .serving = serving};
    forward->region = region;
    forward->order = *order;
    requester_init(&forward->requester, KEEPALIVE);
    list_append(&serving->forwards, &forward->link);
    region->forward = forward;
}

static void free_copy(struct forward *forward, struct page_copy *copy)
{
    copy->next_free = forward->free;
    forward->free = copy;
}

static void activate(struct forward *forward)
{
    forward->state = FORWARD_CALLING;
    forward->copies = malloc(COPIES * sizeof(*forward->copies));
    if (!forward->copies || !remote_begin_session(&forward->remote)) {
        fail(forward, conn_error_text(-ENOMEM));
        return;
    }
    call_next_addr(forward, "it has no address");
}

static void on_delivered(struct request *request, enum rpp_status status, uint64_t now)
{
    struct page_copy *copy = container_of(request, struct page_copy, request);
    struct forward *forward = copy->forward;

    forward->in_flight--;
    forward->progress_ns = now;
    forward->remote.serving->stats.forwarded_pages++;
    free_copy(forward, copy);
    if (status != RPP_OK)
        fail(forward, status == RPP_NO_LEASE ? "the new lease has ended" : "it is out of memory");
}

/* Each is first touched when it is needed, which spreads the page faults over many turns. */
static struct page_copy *take_copy(struct forward *forward)
{
    struct page_copy *copy = forward->free;

    if (!copy)
        return &forward->copies[forward->in_flight];
    forward->free = copy->next_free;
    return copy;
}

static void send_page(struct forward *forward, const struct stored *page)
{
    struct page_copy *copy = take_copy(forward);

    copy->forward = forward;
    copy->request = (struct request){
        .type = RECORD_WRITE,
        .flags = RECORD_BULK,
        .units = page->units,
        .lease = forward->order.target_lease,
        .page = page->page,
        .version = page->version,
        .sealed = memcpy(copy->sealed, page->sealed, sealed_bytes(page->units)),
        .done = on_delivered,
    };
    requester_submit(&forward->requester, &copy->request);
    forward->in_flight++;
}

static bool can_send(const struct forward *forward)
{
    return forward->in_flight < COPIES && forward->next_page < forward->region->pages;
}

static void skip_untouched(struct forward *forward)
{
    const struct region *region = forward->region;
    uint32_t page = forward->next_page, part_pages = region_part_pages(region);

    while (page < region->pages && !region_is_touched(region, page))
        page += part_pages - page % part_pages;
    forward->next_page = (uint32_t)min_u64(page, region->pages);
}

static unsigned pages_per_run(const struct serving *serving)
{
    unsigned active = 1;

    if (serving->schedule.busy)
        return PAGES_PER_BUSY_RUN;
    for (const struct list *at = serving->forwards.next;
         at->next != &serving->forwards && active < FORWARDS_ACTIVE_MAX; at = at->next)
        active++;
    return (unsigned)min_u64(ALL_PAGES_PER_RUN / active, PAGES_PER_RUN);
}

static uint64_t send_some(struct forward *forward)
{
    struct serving *serving = forward->remote.serving;
    int budget = HOLES_PER_PAGE * (int)pages_per_run(serving);

    skip_untouched(forward);
    while (budget > 0 && can_send(forward)) {
        const struct stored *page =
            store_find(&serving->store, &forward->region->keyspace, forward->next_page++);

        budget--;
        forward->progress_ns = serving->context->now;
        if (page && page->units) {
            send_page(forward, page);
            budget -= HOLES_PER_PAGE;
        }
    }
    uint64_t deadline = requester_run(&forward->requester, serving->context->now);

    return can_send(forward) ? serving->context->now : deadline;
}

/* `*call_at_ns` is when the next may call its target, given those before it. */
static uint64_t run_one(struct forward *forward, uint64_t *call_at_ns)
{
    uint64_t now = forward->remote.serving->context->now, deadline = NEVER;

    if (forward->state == FORWARD_WAITING && now < *call_at_ns)
        return *call_at_ns;
    if (forward->state == FORWARD_WAITING)
        activate(forward);
    if (now >= forward->progress_ns + PATIENCE)
        call_next_addr(forward, "it does not answer");
    if (forward->state == FORWARD_CALLING)
        *call_at_ns = max_u64(*call_at_ns, forward->progress_ns + HEAD_START);
    if (forward->state == FORWARD_SENDING)
        deadline = send_some(forward);
    if (forward->state == FORWARD_FAILED)
        report(forward->region, forward->order.serial, forward->failure);
    else if (forward->in_flight == 0 && forward->next_page == forward->region->pages)
        report(forward->region, forward->order.serial, NULL);
    else
        return min_u64(deadline, forward->progress_ns + PATIENCE);
    return 0; /* another may now have its turn */
}

uint64_t forward_run(struct serving *serving)
{
    uint64_t deadline = NEVER, call_at_ns = 0;
    unsigned active = 0;

    list_for_each (at, &serving->forwards) {
        if (++active > FORWARDS_ACTIVE_MAX)
            break;
        deadline = min_u64(deadline, run_one(container_of(at, struct forward, link), &call_at_ns));
    }
    return deadline;
}
