#include "rpclient/nbd/admission.h"

#include "rpclient/nbd/slot.h"

void admission_ask(struct nbd_request *request)
{
    const struct nbd_command *command = &request->command;
    struct nbd_queue *queue = request->queue;
    unsigned slots = request->window;

    if (!nbd_request_is_read(request)) { /* a spare for each ragged end */
        slots += command->offset % PAGE_BYTES != 0;
        slots += (command->offset + command->length) % PAGE_BYTES != 0;
    }
    pool_ask(nbd_request_pool(request), &request->ticket,
             nbd_request_is_read(request) ? &queue->read_share : &queue->write_share, slots);
    request->ticket.runnable = request->claim.blockers == 0;
}

static void on_granted(struct ticket *ticket)
{
    nbd_request_wake(container_of(ticket, struct nbd_request, ticket));
}

void admission_grant(struct pool *pool)
{
    pool_grant(pool, on_granted);
}

static void on_unblocked(struct claim *claim)
{
    struct nbd_request *request = container_of(claim, struct nbd_request, claim);

    if (nbd_request_is_read(request)) {
        admission_ask(request);
    } else {
        request->ticket.runnable = true;
        nbd_request_wake(request);
    }
}

bool admission_is_waiting(const struct nbd_request *request)
{
    return request->window > 0 && (request->claim.blockers > 0 || !request->ticket.granted);
}

void admission_release_claim(struct nbd_request *request)
{
    order_release(&request->queue->export->order, &request->claim, on_unblocked);
}

void admission_release_slots(struct nbd_request *request)
{
    slot_put_all(request);
    pool_surrender(nbd_request_pool(request), &request->ticket);
}
