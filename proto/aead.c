#include "proto/aead.h"

#include "proto/vaes.h"

#include <errno.h>
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <stdlib.h>

static bool allocate(struct aead *aead, const struct vaes *vaes)
{
    *aead = (struct aead){.vaes = vaes};
    if (vaes)
        aead->expanded = aligned_alloc(vaes->key_alignment, vaes->key_bytes);
    else
        aead->context = EVP_CIPHER_CTX_new();
    return aead_is_keyed(aead);
}

int aead_init(struct aead *aead, const uint8_t key[KEY_BYTES])
{
    if (!allocate(aead, vaes_find()))
        return -ENOMEM;
    if (aead->vaes)
        aead->vaes->expand(aead->expanded, key);
    else if (!EVP_CipherInit_ex2(aead->context, EVP_aes_128_gcm(), key, NULL, 1, NULL))
        return -ENOMEM;
    return 0;
}

int aead_copy(struct aead *aead, const struct aead *from)
{
    if (!allocate(aead, from->vaes))
        return -ENOMEM;
    if (aead->vaes)
        memcpy(aead->expanded, from->expanded, aead->vaes->key_bytes);
    else if (!EVP_CIPHER_CTX_copy(aead->context, from->context))
        return -ENOMEM;
    return 0;
}

void aead_destroy(struct aead *aead)
{
    if (aead->expanded)
        OPENSSL_cleanse(aead->expanded, aead->vaes->key_bytes);
    free(aead->expanded);
    EVP_CIPHER_CTX_free(aead->context);
    *aead = (struct aead){0};
}

void aead_rekey(struct aead *aead, const uint8_t key[KEY_BYTES])
{
    if (aead->vaes)
        aead->vaes->expand(aead->expanded, key);
    /* A keyed context has no way to fail. If it did, it must not go on under the old key. */
    else if (!EVP_CipherInit_ex2(aead->context, NULL, key, NULL, 1, NULL))
        EVP_CIPHER_CTX_reset(aead->context);
}

struct iv {
    uint8_t bytes[GCM_IV_BYTES];
};

static struct iv iv_of(struct nonce nonce)
{
    struct iv iv;
    struct writer writer = {.at = iv.bytes, .left = sizeof(iv.bytes)};

    write_u32(&writer, nonce.high);
    write_u64(&writer, nonce.low);
    return iv;
}

/* `tag` is written, or checked if decrypting. */
static bool run_openssl(EVP_CIPHER_CTX *context, bool encrypt, const struct iv *iv,
                        const uint8_t *in, size_t size, uint8_t *out, uint8_t *tag)
{
    OSSL_PARAM params[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag, TAG_BYTES),
        OSSL_PARAM_END,
    };
    int length;

    return EVP_CipherInit_ex2(context, NULL, NULL, iv->bytes, encrypt, encrypt ? NULL : params) &&
           EVP_CipherUpdate(context, out, &length, in, (int)size) &&
           EVP_CipherFinal_ex(context, tag, &length) &&
           (!encrypt || EVP_CIPHER_CTX_get_params(context, params));
}

/* In these two, the input is only authenticated if there is no `out`. */
static bool protect(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size,
                    uint8_t *out, uint8_t *tag)
{
    struct iv iv = iv_of(nonce);

    if (!aead->vaes)
        return run_openssl(aead->context, true, &iv, in, size, out, tag);
    aead->vaes->run(aead->expanded, out ? GCM_ENCRYPT : GCM_AUTHENTICATE, iv.bytes, in, size, out,
                    tag);
    return true;
}

static bool check(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size,
                  uint8_t *out)
{
    struct iv iv = iv_of(nonce);
    uint8_t given[TAG_BYTES], due[TAG_BYTES];

    memcpy(given, in + size, sizeof(given));
    if (!aead->vaes)
        return run_openssl(aead->context, false, &iv, in, size, out, given);
    aead->vaes->run(aead->expanded, out ? GCM_DECRYPT : GCM_AUTHENTICATE, iv.bytes, in, size, out,
                    due);
    return CRYPTO_memcmp(given, due, TAG_BYTES) == 0;
}

void aead_seal(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size, uint8_t *out)
{
    /* A keyed context has no way to fail. If it did, send nothing that opens, and no plaintext. */
    if (!protect(aead, nonce, in, size, out, out + size))
        memset(out, 0, size + TAG_BYTES);
}

bool aead_open(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size, uint8_t *out)
{
    return check(aead, nonce, in, size, out);
}

void aead_sign(struct aead *aead, struct nonce nonce, uint8_t *bytes, size_t size)
{
    if (!protect(aead, nonce, bytes, size, NULL, bytes + size))
        memset(bytes + size, 0, TAG_BYTES);
}

bool aead_verify(struct aead *aead, struct nonce nonce, const uint8_t *bytes, size_t size)
{
    return check(aead, nonce, bytes, size, NULL);
}
