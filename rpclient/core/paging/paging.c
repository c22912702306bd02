/*
 * The queues of the layer above's requests. A page_io waits in one for an op. With no holder in
 * reach, the op is given up and the page_io parked, so that an outage ties up nothing that other
 * pages need.
 */
#include "rpclient/core/paging/paging.h"

#include "rpclient/core/paging/pass.h"
#include "rpclient/core/paging/read.h"
#include "rpclient/core/paging/takeover.h"
#include "rpclient/core/paging/write.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <stdlib.h>

enum {
    READS_PER_RUN = 256,
};

static struct page_io *io_at(struct list *link)
{
    return container_of(link, struct page_io, link);
}

static void on_submit(struct layer *layer, struct page_io *io)
{
    struct paging *paging = container_of(layer, struct paging, layer);

    /* The map is too large for the CPU's caches. This way, a batch's misses overlap. */
    if (io->op != PAGE_FLUSH)
        __builtin_prefetch(&paging->map.entries[io->page]);
    list_append(&paging->incoming, &io->link);
}

static uint32_t on_next_used(struct layer *layer, uint32_t first, uint32_t end)
{
    const struct paging *paging = container_of(layer, struct paging, layer);

    while (first < end && tenure_holds(&paging->context->state.tenure)) {
        const struct stretch *stretch = paging_stretch_of(paging, first);
        uint32_t stop = (uint32_t)min_u64(page_map_stretch_end(&paging->map, stretch->index), end);

        /* The discard that follows has it checked. */
        if (!stretch_is_counted(paging, stretch))
            break;
        first = page_map_is_empty(&paging->map, stretch->index)
                    ? stop
                    : page_map_next_used(&paging->map, first, stop);
        if (first < stop)
            break;
    }
    return first;
}

static int make_stretches(struct paging *paging)
{
    const struct client_config *config = &paging->context->config;
    uint32_t pages = (uint32_t)(config->size_bytes / PAGE_BYTES);
    uint32_t stretch_pages = (uint32_t)(config->stretch_bytes / PAGE_BYTES);

    paging->stretch_count = (uint32_t)(((uint64_t)pages + stretch_pages - 1) / stretch_pages);
    paging->stretches = calloc(paging->stretch_count, sizeof(*paging->stretches));
    if (!paging->stretches)
        return -ENOMEM;
    page_map_init(&paging->map, &paging->context->state, pages, stretch_pages);
    for (uint32_t i = 0; i < paging->stretch_count; i++) {
        paging->stretches[i].index = i;
        paging->stretches[i].on_disk = config_needs(config).disk;
        paging->stretches[i].pages = page_map_stretch_end(&paging->map, i) - i * stretch_pages;
    }
    return 0;
}

int paging_init(struct paging *paging, struct context *context)
{
    uint8_t root[KEY_BYTES];

    paging->layer = (struct layer){on_submit, on_next_used};
    paging->context = context;
    paging->batch.io = context->io;
    paging->expiry_ns = NEVER;
    list_init(&paging->open_sessions);
    list_init(&paging->incoming);
    list_init(&paging->reads);
    list_init(&paging->writes);
    list_init(&paging->parked);
    list_init(&paging->unhedged);
    op_pool_init(&paging->ops);
    if (context->state.disk)
        disk_share(context->config.disk, context->state.disk);

    /* The root dies with the state, so versions may start from 1 without repeating a nonce. */
    context->io->random(context->io, root, sizeof(root));
    int error = keyring_init(&paging->keyring, root);

    OPENSSL_cleanse(root, sizeof(root));
    return error ? error : make_stretches(paging);
}

void paging_destroy(struct paging *paging)
{
    /* The driver may be gone already, so nothing must be sent. */
    paging->batch.link = NULL;
    list_for_each (at, &paging->open_sessions)
        paging_remove_session(paging, container_of(at, struct session, link));
    keyring_destroy(&paging->keyring);
    free(paging->stretches);
}

void paging_add_session(struct paging *paging, struct session *session)
{
    paging->sessions[session_index(session)] = session;
    list_append(&paging->open_sessions, &session->link);
}

void paging_remove_session(struct paging *paging, struct session *session)
{
    requester_close(&session->requester);
    paging->sessions[session_index(session)] = NULL;
    list_remove(&session->link);
}

void paging_receive(struct paging *paging, const uint8_t *bytes, size_t size)
{
    struct session *session = paging->sessions[datagram_session(bytes, size) % SESSIONS_PER_CLIENT];

    if (!session || !session_receive(session, bytes, size))
        paging->stats.rejected_datagrams++;
}

static void start(struct paging *paging, struct page_io *io)
{
    if (paging->context->phase > CLIENT_READY)
        op_complete_io(paging, io, -ESHUTDOWN);
    else if (io->op == PAGE_FLUSH)
        op_complete_io(paging, io, 0);
    else if (io->op == PAGE_READ)
        read_start(paging, io);
    else
        write_start(paging, io);
}

static bool can_start_read(const struct paging *paging)
{
    return !list_empty(&paging->reads) && op_available(&paging->ops, OP_READING);
}

static bool can_start_write(const struct paging *paging)
{
    return !list_empty(&paging->writes) && op_available(&paging->ops, OP_WRITING);
}

static struct list *queue_of(struct paging *paging, const struct page_io *io)
{
    return io->op == PAGE_READ ? &paging->reads : &paging->writes;
}

/* Whether the request has run out of time. If not, `expiry_ns` comes no later than when it will. */
static bool has_expired(struct paging *paging, const struct page_io *io)
{
    uint64_t expiry_ns = io->submitted_ns + paging->context->config.write_timeout_ns;

    /* After a rollback, a lender that stays away may have been drained long ago. */
    if (io->op == PAGE_READ && !paging_stretch_of(paging, io->page)->unverified)
        return false;
    if (paging->context->now < expiry_ns)
        paging->expiry_ns = min_u64(paging->expiry_ns, expiry_ns);
    return paging->context->now >= expiry_ns;
}

static bool lacks_target(const struct paging *paging)
{
    for (uint32_t i = 0; i < paging->stretch_count; i++)
        if (!stretch_targets(paging, &paging->stretches[i]))
            return true;
    return false;
}

/* Returns whether any request had run out of time. */
static bool expire_queue(struct paging *paging, struct list *queue)
{
    bool any = false;

    list_for_each (at, queue) {
        struct page_io *io = io_at(at);

        if (!has_expired(paging, io))
            continue;
        list_remove(at);
        any = true;
        if (io->op == PAGE_FLUSH)
            op_complete_io(paging, io, 0);
        else if (io->op == PAGE_READ)
            op_complete_io(paging, io, -EIO);
        else
            write_expire_waiting(paging, io);
    }
    return any;
}

/*
 * Failing a write is safe: the kernel keeps the page. Reads wait for as long as it takes. Once one
 * write has waited in vain, those that queue above this layer must not each wait as long again.
 */
static void expire_writes(struct paging *paging)
{
    paging->expiry_ns = NEVER;

    bool expired = expire_queue(paging, &paging->parked);

    if (expire_queue(paging, &paging->writes) || expired)
        paging->refusing = lacks_target(paging);
    list_for_each (at, &paging->ops.active) {
        struct op *op = container_of(at, struct op, link);

        if (op->kind->class == OP_WRITING && has_expired(paging, op->io))
            write_expire(op);
    }
}

static void check_stretch_of(struct paging *paging, const struct page_io *io)
{
    struct stretch *stretch = paging_stretch_of(paging, io->page);

    if (stretch->unchecked && (io->op == PAGE_WRITE || !stretch_is_counted(paging, stretch)))
        stretch_check(paging, stretch);
}

static uint64_t run_queues(struct paging *paging)
{
    while (!list_empty(&paging->incoming)) {
        struct page_io *io = io_at(list_pop(&paging->incoming));

        if (io->op != PAGE_FLUSH)
            check_stretch_of(paging, io);
        io->submitted_ns = paging->context->now;
        if (io->op != PAGE_READ)
            paging->expiry_ns = min_u64(
                paging->expiry_ns, paging->context->now + paging->context->config.write_timeout_ns);
        list_append(queue_of(paging, io), &io->link);
    }
    for (unsigned i = 0; i < READS_PER_RUN && can_start_read(paging); i++)
        start(paging, io_at(list_pop(&paging->reads)));
    /* Sealing takes microseconds: send a few pages at a time, and look for reads in between. */
    for (unsigned i = 0; i < FLOW_SLICE && can_start_write(paging); i++)
        start(paging, io_at(list_pop(&paging->writes)));
    if (paging->context->now >= paging->expiry_ns)
        expire_writes(paging);
    return min_u64(paging->expiry_ns, reads_hedge(paging));
}

static void note_disk_state(struct paging *paging, struct disk_status status)
{
    struct context *context = paging->context;

    paging->disk_state = status.state;
    context_changed(context);
    if (status.state == DISK_WORKING) {
        io_log(context->io, LEVEL_INFO, "the disk works again");
        return;
    }
    if (status.state == DISK_STALLED)
        context_blame(context, CAUSE_DIAGNOSIS, "the disk has stopped answering");
    else
        context_blame(context, CAUSE_DIAGNOSIS, "the disk cannot be written: %s",
                      strerror(-status.error));
    io_log(context->io, LEVEL_ERROR, "%s", context->cause.text);
}

static uint64_t run_disk(struct paging *paging)
{
    struct disk *disk = paging->context->config.disk;

    if (!disk)
        return NEVER;
    paging->disk_has_work = false;

    uint64_t deadline = disk_run(disk, paging->context->now);

    if (disk_state(disk) != paging->disk_state)
        note_disk_state(paging, disk_status(disk));
    return paging->disk_has_work ? paging->context->now : deadline;
}

uint64_t paging_run(struct paging *paging)
{
    uint64_t deadline = run_queues(paging);

    if (paging->context->phase > CLIENT_READY)
        return NEVER;
    passes_run(paging);
    deadline = min_u64(deadline, run_disk(paging));
    list_for_each (at, &paging->open_sessions) {
        struct session *session = container_of(at, struct session, link);

        deadline = min_u64(deadline, requester_run(&session->requester, paging->context->now));
    }
    batch_flush(&paging->batch);
    takeover_check_some(paging);
    takeover_save_counters(paging);
    return passes_have_work(paging) || paging->checks_left > 0 ? paging->context->now : deadline;
}

bool paging_has_work(const struct paging *paging)
{
    return !list_empty(&paging->incoming) || can_start_read(paging) || can_start_write(paging);
}

void paging_review(struct paging *paging)
{
    paging->refusing = paging->refusing && lacks_target(paging);
    while (!list_empty(&paging->parked)) {
        struct list *newest = paging->parked.prev;

        list_remove(newest);
        list_prepend(queue_of(paging, io_at(newest)), newest);
    }
    ops_advance_all(paging);
}

void paging_distrust(struct paging *paging)
{
    paging->overtaken = false;
    for (uint32_t i = 0; i < paging->stretch_count; i++)
        stretch_distrust(paging, &paging->stretches[i]);
}

void paging_stop(struct paging *paging)
{
    list_for_each (at, &paging->ops.active) {
        struct op *op = container_of(at, struct op, link);

        if (op->io)
            op_finish(op, -ESHUTDOWN);
        else
            op_free(op);
    }
    paging_review(paging);
}
