/*
 * Every bit of a datagram's sequence, and of a page's number and version, is in its nonce. A nonce
 * that lost some bits would still open, and would in time be used twice.
 *
 * The known answers come from AESGCM in Python's `cryptography`, given the nonces and the layouts
 * of docs/protocol.md.
 */
#include "proto/link.h"
#include "proto/seal.h"
#include "tests/unit/capture.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* Sends a PING with that sequence, and sees it accepted by a link that has heard nothing yet. */
static void ping(uint64_t sequence)
{
    struct link link = {0};
    struct reader records;

    assert_int_equal(link_open(&link, &capture_batch, &capture_keys, 7, 7), 0);
    link.sent_sequence = sequence - 1;
    link_put(&link, &(struct record){.type = RECORD_PING});
    batch_flush(&capture_batch);
    assert_true(link_accept(&link, NULL, captured.bytes, captured.size, &records));
    link_close(&link);
}

static void datagram_tags_match_known_answers(void **state)
{
    static const struct {
        uint64_t sequence;
        const char *tag;
    } answers[] = {
        {0xffffffff, "\xb6\x56\xe2\xaa\x68\x14\x41\x22\xa4\xe0\x4c\x45\x0b\x8d\x67\x08"},
        {0x100000000, "\xb4\x4e\x70\x5f\x0d\x48\xd8\xe1\xe7\xe6\xc1\x62\xc9\x96\x44\x4b"},
        {0x0123456789abcdef, "\x65\x52\xa5\x30\x66\x51\xfb\xd4\xbf\x77\xf8\x8d\x97\x1e\x87\xcb"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(answers); i++) {
        ping(answers[i].sequence);
        assert_memory_equal(captured.bytes + captured.size - TAG_BYTES, answers[i].tag, TAG_BYTES);
    }
}

/* The sequence is also among the signed bytes, so only a check under each nonce can tell. */
static void a_datagram_is_signed_under_its_whole_sequence(void **state)
{
    struct aead key;

    (void)state;
    assert_int_equal(aead_init(&key, capture_keys.send), 0);
    for (unsigned bit = 1; bit < 64; bit++) {
        struct nonce nonce = {.low = UINT64_C(1) << bit | 1};

        ping(nonce.low);
        assert_true(aead_verify(&key, nonce, captured.bytes, captured.size - TAG_BYTES));
        assert_false(
            aead_verify(&key, (struct nonce){.low = 1}, captured.bytes, captured.size - TAG_BYTES));
    }
    aead_destroy(&key);
}

/* It does not compress, so what is sealed does not depend on the version of LZ4. */
static void make_noise(uint8_t page[PAGE_BYTES])
{
    uint32_t value = 1;

    for (size_t i = 0; i < PAGE_BYTES; i++) {
        value = value * 1103515245 + 12345;
        page[i] = (uint8_t)(value >> 24);
    }
}

static void page_tags_match_known_answers(void **state)
{
    static const struct {
        uint32_t page;
        uint64_t version;
        const char *tag;
    } answers[] = {
        {3, 0xffffffff, "\xf6\xb3\x95\xed\xc8\x5f\x69\xbb\x1e\xf2\x9a\xec\xcd\x35\x4f\x61"},
        {3, 0x100000000, "\xfd\x27\xe9\x92\x32\x81\x15\x41\x2c\xf1\x2b\x7f\xdf\x35\xe1\x3b"},
        {0xfedcba98, 0x0123456789abcdef,
         "\x89\xba\x86\x33\x2a\x71\x29\x24\x9e\xb3\x85\xb7\xf7\x6c\x69\xfd"},
    };
    uint8_t data[PAGE_BYTES], sealed[SEALED_MAX_BYTES];
    struct aead key;

    (void)state;
    make_noise(data);
    assert_int_equal(aead_init(&key, capture_keys.send), 0);
    for (size_t i = 0; i < ARRAY_LEN(answers); i++) {
        assert_int_equal(page_seal(&key, answers[i].page, answers[i].version, data, sealed),
                         PAGE_UNITS);
        assert_memory_equal(sealed + PAGE_BYTES, answers[i].tag, TAG_BYTES);
    }
    aead_destroy(&key);
}

static void assert_bound_to_every_bit(const uint8_t data[PAGE_BYTES])
{
    uint8_t sealed[SEALED_MAX_BYTES], opened[PAGE_BYTES];
    struct aead key;

    assert_int_equal(aead_init(&key, capture_keys.send), 0);
    for (unsigned bit = 0; bit < 64 + 32; bit++) {
        uint64_t version = bit < 64 ? UINT64_C(1) << bit : 0;
        uint32_t page = bit < 64 ? 0 : UINT32_C(1) << (bit - 64);
        unsigned units = page_seal(&key, page, version, data, sealed);

        assert_int_equal(page_open(&key, 0, 0, sealed, units, opened), -EBADMSG);
        assert_int_equal(page_open(&key, page, version, sealed, units, opened), 0);
        assert_memory_equal(opened, data, PAGE_BYTES);
    }
    aead_destroy(&key);
}

static void a_page_is_bound_to_every_bit_of_its_number_and_version(void **state)
{
    uint8_t data[PAGE_BYTES] = {1};

    (void)state;
    assert_bound_to_every_bit(data);
    make_noise(data);
    assert_bound_to_every_bit(data);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(datagram_tags_match_known_answers),
        cmocka_unit_test(a_datagram_is_signed_under_its_whole_sequence),
        cmocka_unit_test(page_tags_match_known_answers),
        cmocka_unit_test(a_page_is_bound_to_every_bit_of_its_number_and_version),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
