/*
 * A requester and a responder whose slot serials are about to wrap. Each request must take effect
 * once, and nothing left over from an earlier one may be taken for it.
 */
#include "proto/requester.h"
#include "proto/responder.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum {
    REQUESTS = 8, /* in one history, with the wrap in the middle */
};

struct datagram {
    uint8_t bytes[RPP_DATAGRAM_MAX];
    size_t size;
};

static const struct conn conn = {.keys = {"0123456789abcdef", "0123456789abcdef"}};

/* Where a narrower, a signed and the real counter wrap. */
static const uint32_t wraps[] = {UINT32_C(1) << 8, UINT32_C(1) << 16, UINT32_C(1) << 31, 0};

static struct requester requester;
static struct responder responder;
static struct assembly_pool pool;
static struct datagram sent;
static unsigned effects, completions;
static uint64_t last_version;

static void capture(struct io *io, const struct path *path, const uint8_t *bytes, size_t size,
                    size_t segment)
{
    (void)io, (void)path;
    assert_true(size <= segment);
    memcpy(sent.bytes, bytes, size);
    sent.size = size;
}

static struct io io = {.transmit = capture};
static struct batch batch = {.io = &io};

static enum rpp_status take_discard(struct responder *from, const struct record *request)
{
    (void)from;
    effects++;
    last_version = request->version;
    return RPP_OK;
}

static enum rpp_status take_write(struct responder *from, const struct record *request,
                                  const uint8_t *sealed, uint64_t *receipt)
{
    *receipt = sealed_receipt(sealed, request->units);
    return take_discard(from, request);
}

static void count_completion(struct request *request, enum rpp_status status, uint64_t now)
{
    (void)request, (void)now;
    assert_int_equal(status, RPP_OK);
    completions++;
}

/* Delivers what the requester has put out, and keeps any answer in `sent`. */
static void to_responder(void)
{
    batch_flush(&batch);

    struct datagram datagram = sent;

    sent.size = 0;
    assert_true(responder_receive(&responder, &(struct path){0}, datagram.bytes, datagram.size));
    responder_serve(&responder, RPP_SLOTS);
    batch_flush(&batch);
}

static void to_requester(void)
{
    batch_flush(&batch);

    struct datagram datagram = sent;

    assert_true(requester_receive(&requester, datagram.bytes, datagram.size, 0));
}

/* Returns whether a DISCARD with that serial, in a fresh datagram, takes effect. */
static bool takes_effect(uint8_t slot, uint32_t serial)
{
    unsigned before = effects;

    link_put(&requester.link,
             &(struct record){.type = RECORD_DISCARD, .slot = slot, .serial = serial});
    to_responder();
    return effects > before;
}

/* Starts a session in which every slot has just used `serial`, as after that many requests. */
static void begin(uint32_t serial)
{
    static const struct responder_ops ops = {.write = take_write, .discard = take_discard};

    assembly_pool_init(&pool);
    responder_init(&responder, &ops, &pool);
    requester_init(&requester, SECOND);
    assert_int_equal(responder_open(&responder, &batch, &conn, 7, 8), 0);
    assert_int_equal(requester_open(&requester, &batch, &conn, 8, 7), 0);
    for (unsigned slot = 0; slot < RPP_SLOTS; slot++) {
        for (uint64_t quarter = 1; quarter <= 4; quarter++)
            assert_true(takes_effect((uint8_t)slot, (uint32_t)(serial * quarter / 4)));
        requester.serials[slot] = serial;
    }
    effects = completions = 0;
}

static void end(void)
{
    requester_close(&requester);
    responder_close(&responder);
}

static void only_a_later_serial_takes_effect(void **state)
{
    static const uint32_t distances[] = {0, 1, 2, REQUESTS, 1 << 16, 1 << 30, INT32_MAX};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(wraps); i++) {
        uint32_t serial = wraps[i] - REQUESTS / 2;

        begin(serial);
        for (int step = 0; step < REQUESTS; step++) {
            assert_true(takes_effect(0, ++serial));
            for (size_t j = 0; j < ARRAY_LEN(distances); j++) {
                assert_false(takes_effect(0, serial - distances[j]));
                assert_int_equal(sent.size > 0, distances[j] == 0); /* only a repeat is answered */
            }
        }
        end();
    }
}

/* Requests that were cancelled before they arrived leave a gap in the serials. */
static void a_serial_may_jump_over_the_wrap(void **state)
{
    static const uint32_t jumps[] = {2, 3, 1 << 8, 1 << 16, 1 << 30, INT32_MAX};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(wraps); i++) {
        begin(wraps[i] - 1);
        for (size_t slot = 0; slot < ARRAY_LEN(jumps); slot++)
            assert_true(takes_effect((uint8_t)slot, wraps[i] - 1 + jumps[slot]));
        end();
    }
}

/* Before its own ACK, the write gets those of the requests that had the slot before it. */
static void write_among_stale_replies(uint64_t version)
{
    uint8_t sealed[SEALED_MAX_BYTES] = {0};
    struct request request = {.type = RECORD_WRITE,
                              .units = 1,
                              .version = version,
                              .sealed = sealed,
                              .done = count_completion};
    unsigned before = completions;

    requester_submit(&requester, &request);
    requester_run(&requester, 0);
    to_responder();
    assert_int_equal(last_version, version);

    struct datagram reply = sent;

    for (uint32_t age = 1; age <= UINT32_C(1) << 30; age *= 2) {
        link_put(&responder.link,
                 &(struct record){.type = RECORD_ACK,
                                  .slot = request.slot,
                                  .serial = requester.serials[request.slot] - age});
        to_requester();
        assert_int_equal(completions, before);
    }
    sent = reply;
    to_requester();
    assert_int_equal(completions, before + 1);
}

static void writes_go_on_through_the_wrap(void **state)
{
    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(wraps); i++) {
        begin(wraps[i] - REQUESTS / 2);
        for (uint64_t step = 0; step < REQUESTS; step++)
            write_among_stale_replies(UINT32_MAX - REQUESTS / 2 + step);
        assert_int_equal(effects, REQUESTS);
        end();
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_later_serial_takes_effect),
        cmocka_unit_test(a_serial_may_jump_over_the_wrap),
        cmocka_unit_test(writes_go_on_through_the_wrap),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
