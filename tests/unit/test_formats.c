/* The wire formats, byte for byte as docs/protocol.md gives them. These bytes never change. */
#include "proto/link.h"
#include "proto/seal.h"
#include "tests/unit/capture.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void a_datagram_is_as_documented(void **state)
{
    static const char expected[] =
        "\x01\0\0\0\x07\0\0\0\0\0\0\0\x01\x04\xd0"
        "\x02\x05\0\0\0\0\0\x01\0\0\0\x02\0\0\0\x03\0\0\0\0\0\0\0\x04"
        "\xff\xff\xff\xff\xff\xff\xff\xff"
        "\x5e\x7d\xea\xac\x4c\xd1\x83\x04\x70\xb7\xb0\x63\xc5\x5b\x51\x10";
    struct link link = {0};

    (void)state;
    assert_int_equal(link_open(&link, &capture_batch, &capture_keys, 7, 7), 0);
    link_put(&link, &(struct record){.type = RECORD_READ,
                                     .slot = 5,
                                     .serial = 1,
                                     .lease = 2,
                                     .page = 3,
                                     .version = 4,
                                     .bitmap = UINT64_MAX});
    link_close(&link);
    assert_int_equal(captured.size, sizeof(expected) - 1);
    assert_memory_equal(captured.bytes, expected, captured.size);
}

static void records_are_as_long_as_declared_and_fail_when_cut(void **state)
{
    static const uint8_t payload[SEALED_MAX_BYTES];

    (void)state;
    for (unsigned type = RECORD_WRITE; type <= RECORD_PONG; type++) {
        bool fragment = type == RECORD_WRITE || type == RECORD_DATA;
        struct record record = {
            .type = (uint8_t)type, .units = 2, .first = 1, .count = fragment, .payload = payload};
        uint8_t bytes[200];
        struct writer writer = {.at = bytes, .left = sizeof(bytes)};

        record_encode(&writer, &record);
        size_t size = sizeof(bytes) - writer.left;

        assert_int_equal(size, record_header_bytes(type) + (fragment ? UNIT_BYTES + TAG_BYTES : 0));
        for (size_t cut = 1; cut <= size; cut++)
            assert_int_equal(record_decode(&(struct reader){.at = bytes, .left = cut}, &record),
                             cut == size ? 1 : -EBADMSG);
    }
}

static bool accepts(struct link *from, struct link *to, uint64_t sequence)
{
    struct reader records;

    from->sent_sequence = sequence - 1;
    link_put(from, &(struct record){.type = RECORD_PING});
    batch_flush(&capture_batch);
    return link_accept(to, NULL, captured.bytes, captured.size, &records);
}

static void the_replay_window_takes_each_number_once(void **state)
{
    struct link link = {0};

    (void)state;
    assert_int_equal(link_open(&link, &capture_batch, &capture_keys, 7, 7), 0);
    assert_true(accepts(&link, &link, 100));
    assert_true(accepts(&link, &link, 2));
    assert_false(accepts(&link, &link, 2));
    assert_true(accepts(&link, &link, 100 + RPP_REPLAY_WINDOW));
    assert_false(accepts(&link, &link, 100));
    assert_false(accepts(&link, &link, 3));
    assert_true(accepts(&link, &link, 2 + RPP_REPLAY_WINDOW));
    link_close(&link);
}

static void a_control_frame_is_as_documented(void **state)
{
    static const uint8_t expected[] = {0, 16, 1, 21, 4, 0, 4, 0, 0, 0, 9, 5, 0, 4, 0, 0, 64, 0};
    struct message message = {.type = MSG_LEASE, .stretch = 9, .pages = 16384};
    uint8_t frame[CONTROL_MAX_BYTES];

    (void)state;
    assert_int_equal(control_encode(&message, frame), sizeof(expected));
    assert_memory_equal(frame, expected, sizeof(expected));
}

static void a_control_reader_skips_new_fields_and_tames_strings(void **state)
{
    uint8_t frame[] = {0, 12, 1, 16, 250, 0, 1, 7, 13, 0, 3, 'a', 0x1b, 'b'};
    struct message message;

    (void)state;
    assert_int_equal(control_decode(frame, sizeof(frame), &message), 0);
    assert_string_equal(message.name, "a?b");
    frame[10] = 4;
    assert_int_equal(control_decode(frame, sizeof(frame), &message), -EBADMSG);
    frame[2] = 2;
    assert_int_equal(control_decode(frame, sizeof(frame), &message), -EPROTONOSUPPORT);
}

static void a_page_opens_only_in_its_place_and_version(void **state)
{
    uint8_t page[PAGE_BYTES] = {1}, sealed[SEALED_MAX_BYTES], opened[PAGE_BYTES];
    struct aead key;

    (void)state;
    assert_int_equal(aead_init(&key, capture_keys.send), 0);
    for (unsigned raw = 0; raw < 2; raw++) {
        unsigned units = page_seal(&key, 3, 4 + raw, page, sealed);

        assert_int_equal(units, raw ? PAGE_UNITS : 1);
        assert_int_equal(page_open(&key, 2, 4 + raw, sealed, units, opened), -EBADMSG);
        assert_int_equal(page_open(&key, 3, 3, sealed, units, opened), -EBADMSG);
        assert_int_equal(page_open(&key, 3, 4 + raw, sealed, units, opened), 0);
        assert_memory_equal(opened, page, PAGE_BYTES);
        /* Ciphertext makes a page that does not compress. */
        aead_seal(&key, (struct nonce){9, raw}, page, PAGE_BYTES, sealed);
        memcpy(page, sealed, PAGE_BYTES);
    }
    aead_destroy(&key);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_datagram_is_as_documented),
        cmocka_unit_test(records_are_as_long_as_declared_and_fail_when_cut),
        cmocka_unit_test(the_replay_window_takes_each_number_once),
        cmocka_unit_test(a_control_frame_is_as_documented),
        cmocka_unit_test(a_control_reader_skips_new_fields_and_tames_strings),
        cmocka_unit_test(a_page_opens_only_in_its_place_and_version),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
