#include "rpclient/nbd/stage.h"

#include "rpclient/nbd/admission.h"
#include "rpclient/nbd/slot.h"

static void queue_reply(struct nbd_request *request)
{
    struct writer out = {.at = request->header, .left = sizeof(request->header)};

    write_u32(&out, NBD_MAGIC_REPLY);
    write_u32(&out, request->error);
    write_u64(&out, request->command.cookie);
    list_append(&request->queue->replies, &request->link);
}

void nbd_stage_finish(struct nbd_request *request)
{
    request->stage = STAGE_DONE;
    queue_reply(request);
}

static void finish_read(struct nbd_request *request)
{
    admission_release_claim(request);
    if (request->error)
        admission_release_slots(request);
    nbd_stage_finish(request);
}

void nbd_stage_start_flush(struct nbd_request *request)
{
    request->stage = STAGE_FLUSH;
    slot_flush(request);
}

static void finish_change(struct nbd_request *request)
{
    admission_release_claim(request);
    admission_release_slots(request);
    if ((request->command.flags & NBD_FUA) && !request->error)
        nbd_stage_start_flush(request);
    else
        nbd_stage_finish(request);
}

static bool may_take_slot(const struct nbd_request *request)
{
    return !request->error && request->held < request->window &&
           request->next_page < request->claim.end;
}

/* Like may_take_slot, after skipping the pages that are zero. */
static bool may_take_used_slot(struct nbd_request *request)
{
    struct layer *layer = request->queue->export->layer;

    if (may_take_slot(request))
        request->next_page = layer->next_used(layer, request->next_page, request->claim.end);
    return may_take_slot(request);
}

static void fill_window(struct nbd_request *request)
{
    while (may_take_slot(request)) {
        struct slot *slot = slot_take(request);

        list_append(&request->slots, &slot->link);
        slot_load(slot);
    }
}

static void run_load(struct nbd_request *request)
{
    fill_window(request);
    if (request->in_flight == 0)
        finish_read(request);
}

static void run_stream(struct nbd_request *request)
{
    if (request->error)
        request->queue->torn = true;
    fill_window(request);
    if (request->in_flight == 0 && (request->error || request->next_page == request->claim.end)) {
        admission_release_claim(request);
        request->stage = STAGE_DONE;
    }
}

static void run_verify(struct nbd_request *request)
{
    while (may_take_used_slot(request))
        slot_verify(slot_take(request));
    if (request->in_flight > 0)
        return;
    if (request->error) {
        finish_read(request);
        return;
    }
    request->stage = STAGE_STREAM;
    request->next_page = request->claim.first;
    queue_reply(request);
    run_stream(request);
}

static void run_store(struct nbd_request *request)
{
    list_for_each (at, &request->slots) {
        struct slot *slot = container_of(at, struct slot, link);

        if (!slot->loaded)
            break;
        list_remove(at);
        slot_store(slot);
    }
    if (request->in_flight == 0 && request->payload_left == 0)
        finish_change(request);
}

static void run_zero(struct nbd_request *request)
{
    while (may_take_used_slot(request))
        slot_zero(slot_take(request));
    if (request->in_flight == 0)
        finish_change(request);
}

void nbd_stage_run(struct nbd_request *request)
{
    if (request->queue->abandoned && nbd_request_is_read(request))
        request->error = NBD_ESHUTDOWN;

    switch (request->stage) {
    case STAGE_LOAD:
        run_load(request);
        break;
    case STAGE_VERIFY:
        run_verify(request);
        break;
    case STAGE_STREAM:
        run_stream(request);
        break;
    case STAGE_STORE:
        run_store(request);
        break;
    case STAGE_ZERO:
        run_zero(request);
        break;
    case STAGE_REJECT:
    case STAGE_FLUSH:
        if (request->in_flight == 0 && request->payload_left == 0)
            nbd_stage_finish(request);
        break;
    case STAGE_DONE:
        break;
    }
}
