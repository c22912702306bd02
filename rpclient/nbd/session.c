#include "rpclient/nbd/session.h"

_Static_assert(NBD_INPUT_BYTES / 2 >= NBD_OPTION_HEADER_BYTES + NBD_OPTION_MAX_BYTES,
               "an option must fit in the input wherever it starts");

static struct writer answer_writer(struct nbd_session *session)
{
    return (struct writer){.at = session->answer, .left = sizeof(session->answer)};
}

static void set_answer(struct nbd_session *session, const struct writer *out)
{
    session->answer_from = 0;
    session->answer_to = sizeof(session->answer) - out->left;
}

static size_t answer_left(const struct nbd_session *session)
{
    return session->answer_to - session->answer_from;
}

void nbd_session_open(struct nbd_session *session, struct nbd_export *export, bool negotiate)
{
    struct writer out = answer_writer(session);

    session->state = negotiate ? SESSION_HANDSHAKE : SESSION_TRANSMISSION;
    session->failure = NULL;
    session->receiving = NULL;
    session->input_ended = false;
    session->input_from = session->input_to = 0;
    nbd_queue_init(&session->queue, export);
    if (negotiate)
        nbd_handshake_start(&session->handshake, export->size_bytes, &out);
    set_answer(session, &out);
}

/* Input */

static bool takes_requests(const struct nbd_session *session)
{
    return session->state == SESSION_HANDSHAKE || session->state == SESSION_TRANSMISSION;
}

struct iovec nbd_session_room(struct nbd_session *session)
{
    size_t unparsed = session->input_to - session->input_from;

    if (session->input_ended || !takes_requests(session))
        return (struct iovec){0};
    /* Move the rest to the front only when that is cheap for the room that it gains. */
    if (session->input_from > 0 && session->input_from >= unparsed) {
        memcpy(session->input, session->input + session->input_from, unparsed);
        session->input_from = 0;
        session->input_to = unparsed;
    }
    return (struct iovec){session->input + session->input_to, NBD_INPUT_BYTES - session->input_to};
}

void nbd_session_received(struct nbd_session *session, size_t size)
{
    session->input_to += size;
    session->input_ended = size == 0;
}

void nbd_session_drain(struct nbd_session *session, const char *failure)
{
    if (session->receiving)
        nbd_request_truncate(session->receiving);
    session->receiving = NULL;
    session->failure = failure;
    session->state = SESSION_DRAINING;
}

enum step {
    STEP_TAKEN,
    STEP_NEEDS_INPUT,
    STEP_NEEDS_ROOM,
};

static enum step take_negotiation(struct nbd_session *session, struct reader *in)
{
    struct nbd_handshake *handshake = &session->handshake;
    struct writer out = answer_writer(session);

    if (answer_left(session) > 0)
        return STEP_NEEDS_ROOM;
    if (!nbd_handshake_step(handshake, in, &out))
        return STEP_NEEDS_INPUT;
    set_answer(session, &out);
    if (handshake->state == HANDSHAKE_AGREED)
        session->state = SESSION_TRANSMISSION;
    else if (handshake->state == HANDSHAKE_ABORTED || handshake->state == HANDSHAKE_FAILED)
        nbd_session_drain(session, handshake->failure);
    return STEP_TAKEN;
}

struct nbd_request *nbd_session_start(struct nbd_session *session,
                                      const struct nbd_command *command)
{
    struct nbd_request *request = nbd_request_start(&session->queue, command);

    if (request->payload_left > 0)
        session->receiving = request;
    return request;
}

void nbd_session_give_payload(struct nbd_session *session, struct reader *in)
{
    nbd_request_receive(session->receiving, in);
    if (session->receiving->payload_left == 0)
        session->receiving = NULL;
}

static enum step take_payload(struct nbd_session *session, struct reader *in)
{
    nbd_session_give_payload(session, in);
    if (session->receiving)
        return in->left > 0 ? STEP_NEEDS_ROOM : STEP_NEEDS_INPUT;
    return STEP_TAKEN;
}

static enum step take_request(struct nbd_session *session, struct reader *in)
{
    struct nbd_command command;

    if (in->left < NBD_REQUEST_BYTES)
        return STEP_NEEDS_INPUT;
    if (list_empty(&session->queue.free))
        return STEP_NEEDS_ROOM;
    if (!nbd_command_read(in, &command))
        nbd_session_drain(session, "it sent something that is not an NBD request");
    else if (command.type == NBD_DISC)
        nbd_session_drain(session, NULL);
    else
        nbd_session_start(session, &command);
    return STEP_TAKEN;
}

bool nbd_session_parse(struct nbd_session *session)
{
    size_t unparsed = session->input_to - session->input_from;
    struct reader in = {.at = session->input + session->input_from, .left = unparsed};
    enum step step = STEP_TAKEN;

    while (step == STEP_TAKEN && takes_requests(session)) {
        if (session->state == SESSION_HANDSHAKE)
            step = take_negotiation(session, &in);
        else if (session->receiving)
            step = take_payload(session, &in);
        else
            step = take_request(session, &in);
    }
    session->input_from = session->input_to - in.left;
    if (step == STEP_NEEDS_INPUT && session->input_ended) {
        nbd_session_drain(session,
                          session->receiving ? "it hung up in the middle of a write" : NULL);
        return true;
    }
    return in.left < unparsed;
}

bool nbd_session_awaits_payload(const struct nbd_session *session)
{
    return session->receiving && session->input_from == session->input_to;
}

size_t nbd_session_owed_bytes(const struct nbd_session *session)
{
    size_t unparsed = session->input_to - session->input_from;
    struct reader in = {.at = session->input + session->input_from, .left = unparsed};

    if (session->state == SESSION_HANDSHAKE)
        return excess(nbd_handshake_message_bytes(&session->handshake, in), unparsed);
    if (session->receiving)
        return excess(session->receiving->payload_left, unparsed);
    return unparsed > 0 ? excess(NBD_REQUEST_BYTES, unparsed) : 0;
}

bool nbd_session_at_rest(const struct nbd_session *session)
{
    return session->state == SESSION_TRANSMISSION && session->input_from == session->input_to &&
           session->queue.active == 0 && answer_left(session) == 0;
}

/* Output */

struct gather {
    struct iovec *parts;
    size_t count, max;
};

static bool gather_add(struct gather *gather, void *bytes, size_t size)
{
    if (size == 0)
        return true;
    if (gather->count == gather->max)
        return false;
    gather->parts[gather->count++] = (struct iovec){bytes, size};
    return true;
}

/* What is still to be sent of a slot of a read. */
static struct span unsent_span(const struct nbd_request *request, const struct slot *slot)
{
    struct span span = nbd_request_span(request, slot->io.page);
    uint64_t sent_to = request->command.offset + excess(request->sent_bytes, NBD_REPLY_BYTES);
    size_t sent = excess(sent_to, (uint64_t)slot->io.page * PAGE_BYTES + span.from);

    return (struct span){.from = span.from + sent, .size = span.size - sent};
}

/* Returns whether the reply was gathered to its end, so that another may follow. */
static bool gather_reply(struct gather *gather, struct nbd_request *request)
{
    size_t header_sent = min_u64(request->sent_bytes, NBD_REPLY_BYTES);

    if (!gather_add(gather, request->header + header_sent, NBD_REPLY_BYTES - header_sent))
        return false;
    list_for_each (at, &request->slots) {
        struct slot *slot = container_of(at, struct slot, link);
        struct span span = unsent_span(request, slot);

        if (!slot->loaded || !gather_add(gather, slot->bytes + span.from, span.size))
            return false;
    }
    return request->stage == STAGE_DONE;
}

size_t nbd_session_gather(struct nbd_session *session, struct iovec *parts, size_t parts_max)
{
    struct gather gather = {.parts = parts, .max = parts_max};

    if (session->queue.torn)
        return 0;
    gather_add(&gather, session->answer + session->answer_from, answer_left(session));
    list_for_each (at, &session->queue.replies) {
        if (!gather_reply(&gather, container_of(at, struct nbd_request, link)))
            break;
    }
    return gather.count;
}

/* Counts up to `size` bytes as sent from this reply. Returns the rest. */
static size_t consume_reply(struct nbd_request *request, size_t size)
{
    size_t part = min_u64(size, excess(NBD_REPLY_BYTES, request->sent_bytes));

    request->sent_bytes += (uint32_t)part;
    size -= part;
    while (size > 0 && !list_empty(&request->slots)) {
        struct span span =
            unsent_span(request, container_of(request->slots.next, struct slot, link));

        part = min_u64(size, span.size);
        request->sent_bytes += (uint32_t)part;
        size -= part;
        if (part == span.size)
            nbd_request_slot_sent(request);
    }
    if (request->stage == STAGE_DONE && request->sent_bytes >= NBD_REPLY_BYTES &&
        list_empty(&request->slots))
        nbd_request_retire(request);
    return size;
}

void nbd_session_sent(struct nbd_session *session, size_t size)
{
    size_t part = min_u64(size, answer_left(session));

    session->answer_from += part;
    for (size -= part; size > 0;)
        size = consume_reply(container_of(session->queue.replies.next, struct nbd_request, link),
                             size);
}

/* The end */

bool nbd_session_finished(const struct nbd_session *session)
{
    return session->state == SESSION_DRAINING && session->queue.active == 0 &&
           answer_left(session) == 0;
}

void nbd_session_close(struct nbd_session *session)
{
    nbd_session_drain(session, session->failure);
    session->state = SESSION_CLOSED;
    nbd_queue_abandon(&session->queue);
}

bool nbd_session_reap(struct nbd_session *session)
{
    list_for_each (at, &session->queue.replies) {
        struct nbd_request *request = container_of(at, struct nbd_request, link);

        if (request->stage == STAGE_DONE)
            nbd_request_retire(request);
    }
    return session->queue.active == 0;
}
