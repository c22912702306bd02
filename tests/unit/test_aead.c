/* Whichever implementation this CPU gets must agree with OpenSSL's, as the peer may have that. */
#include "proto/aead.h"
#include "tests/sim/rng.h"

#include <openssl/evp.h>
#include <sys/mman.h>

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum {
    ROOM_BYTES = 64 * 1024, /* a whole number of pages on any machine */
};

static struct rng rng = {14};

struct message {
    uint8_t key[KEY_BYTES];
    struct nonce nonce;
    size_t size;
    uint8_t plain[RPP_DATAGRAM_MAX];
    uint8_t expected[RPP_DATAGRAM_MAX + TAG_BYTES];
};

static void draw_bytes(void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i += sizeof(uint64_t))
        memcpy((uint8_t *)bytes + i, &(uint64_t){rng_next(&rng)},
               min_u64(sizeof(uint64_t), size - i));
}

static void draw_message(struct message *message, size_t size, bool secret)
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    uint8_t iv[12], *tag = message->expected + size;
    struct writer writer = {.at = iv, .left = sizeof(iv)};
    int length;

    message->size = size;
    draw_bytes(message->key, KEY_BYTES);
    draw_bytes(&message->nonce, sizeof(message->nonce));
    draw_bytes(message->plain, size);
    memcpy(message->expected, message->plain, size);
    write_u32(&writer, message->nonce.high);
    write_u64(&writer, message->nonce.low);
    assert_true(EVP_EncryptInit_ex2(context, EVP_aes_128_gcm(), message->key, iv, NULL));
    assert_true(EVP_EncryptUpdate(context, secret ? message->expected : NULL, &length,
                                  message->plain, (int)size));
    assert_true(EVP_EncryptFinal_ex(context, tag, &length));
    assert_true(EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag));
    EVP_CIPHER_CTX_free(context);
}

/* Returns the end of some room, beyond which any access faults. Sanitizers cannot see assembly. */
static uint8_t *cliff_new(void)
{
    uint8_t *room =
        mmap(NULL, (size_t)2 * ROOM_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    assert_int_equal(mprotect(room, ROOM_BYTES, PROT_READ | PROT_WRITE), 0);
    return room + ROOM_BYTES;
}

static void flip_a_bit(uint8_t *bytes, size_t size)
{
    bytes[rng_next(&rng) % size] ^= (uint8_t)(1U << rng_next(&rng) % 8);
}

static void pages_of_every_size_are_sealed_as_openssl_does(void **state)
{
    static struct message message;
    uint8_t *plain_end = cliff_new(), *sealed_end = cliff_new();
    struct aead aead;

    (void)state;
    assert_int_equal(aead_init(&aead, message.key), 0);
    for (size_t size = 1; size <= PAGE_BYTES; size++) {
        uint8_t *plain = plain_end - size, *sealed = sealed_end - size - TAG_BYTES;

        draw_message(&message, size, true);
        aead_rekey(&aead, message.key);
        memcpy(plain, message.plain, size);
        aead_seal(&aead, message.nonce, plain, size, sealed);
        assert_memory_equal(sealed, message.expected, size + TAG_BYTES);

        memcpy(sealed, message.plain, size);
        aead_seal(&aead, message.nonce, sealed, size, sealed);
        assert_memory_equal(sealed, message.expected, size + TAG_BYTES);

        memset(plain, 0, size);
        assert_true(aead_open(&aead, message.nonce, sealed, size, plain));
        assert_memory_equal(plain, message.plain, size);
        flip_a_bit(sealed, size + TAG_BYTES);
        assert_false(aead_open(&aead, message.nonce, sealed, size, plain));
    }
    aead_destroy(&aead);
}

static void datagrams_of_every_size_are_signed_as_openssl_does(void **state)
{
    static struct message message;
    uint8_t *end = cliff_new();

    (void)state;
    for (size_t size = 0; size <= RPP_DATAGRAM_MAX; size++) {
        uint8_t *datagram = end - size - TAG_BYTES;
        struct aead signer, verifier;

        draw_message(&message, size, false);
        assert_int_equal(aead_init(&signer, message.key), 0);
        assert_int_equal(aead_copy(&verifier, &signer), 0);
        memcpy(datagram, message.plain, size);
        aead_sign(&signer, message.nonce, datagram, size);
        aead_destroy(&signer);
        assert_memory_equal(datagram, message.expected, size + TAG_BYTES);
        assert_true(aead_verify(&verifier, message.nonce, datagram, size));
        flip_a_bit(datagram, size + TAG_BYTES);
        assert_false(aead_verify(&verifier, message.nonce, datagram, size));
        aead_destroy(&verifier);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pages_of_every_size_are_sealed_as_openssl_does),
        cmocka_unit_test(datagrams_of_every_size_are_signed_as_openssl_does),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
