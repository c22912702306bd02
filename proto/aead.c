#include "proto/aead.h"

#include <errno.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>

int aead_init(struct aead *aead, const uint8_t key[KEY_BYTES])
{
    aead->context = EVP_CIPHER_CTX_new();
    if (!aead->context || !EVP_CipherInit_ex2(aead->context, EVP_aes_128_gcm(), key, NULL, 1, NULL))
        return -ENOMEM;
    return 0;
}

void aead_destroy(struct aead *aead)
{
    EVP_CIPHER_CTX_free(aead->context);
    aead->context = NULL;
}

void aead_rekey(struct aead *aead, const uint8_t key[KEY_BYTES])
{
    /* A keyed context has no way to fail. If it did, it must not go on under the old key. */
    if (!EVP_CipherInit_ex2(aead->context, NULL, key, NULL, 1, NULL))
        EVP_CIPHER_CTX_reset(aead->context);
}

/* With no `out`, the input is authenticated only. `tag` is written, or checked if decrypting. */
static bool run(struct aead *aead, bool encrypt, struct nonce nonce, const uint8_t *in, size_t size,
                uint8_t *out, uint8_t *tag)
{
    OSSL_PARAM params[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag, TAG_BYTES),
        OSSL_PARAM_END,
    };
    uint8_t iv[12];
    struct writer writer = {.at = iv, .left = sizeof(iv)};
    int length;

    write_u32(&writer, nonce.high);
    write_u64(&writer, nonce.low);
    return EVP_CipherInit_ex2(aead->context, NULL, NULL, iv, encrypt, encrypt ? NULL : params) &&
           EVP_CipherUpdate(aead->context, out, &length, in, (int)size) &&
           EVP_CipherFinal_ex(aead->context, tag, &length) &&
           (!encrypt || EVP_CIPHER_CTX_get_params(aead->context, params));
}

static bool check(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size,
                  uint8_t *out)
{
    uint8_t tag[TAG_BYTES];

    memcpy(tag, in + size, sizeof(tag));
    return run(aead, false, nonce, in, size, out, tag);
}

void aead_seal(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size, uint8_t *out)
{
    /* A keyed context has no way to fail. If it did, send nothing that opens, and no plaintext. */
    if (!run(aead, true, nonce, in, size, out, out + size))
        memset(out, 0, size + TAG_BYTES);
}

bool aead_open(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size, uint8_t *out)
{
    return check(aead, nonce, in, size, out);
}

void aead_sign(struct aead *aead, struct nonce nonce, uint8_t *bytes, size_t size)
{
    if (!run(aead, true, nonce, bytes, size, NULL, bytes + size))
        memset(bytes + size, 0, TAG_BYTES);
}

bool aead_verify(struct aead *aead, struct nonce nonce, const uint8_t *bytes, size_t size)
{
    return check(aead, nonce, bytes, size, NULL);
}
