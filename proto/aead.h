/* AES-128-GCM, keyed once so that using it never allocates. */
#pragma once

#include "proto/wire.h"

#include <openssl/types.h>

/* The key is in the form of vaes.h where the CPU allows, and otherwise in OpenSSL's. */
struct aead {
    const struct vaes *vaes;
    struct vaes_key *expanded;
    EVP_CIPHER_CTX *context;
};

/* The caller sees to it that no nonce seals two different messages under one key. */
struct nonce {
    uint32_t high;
    uint64_t low;
};

/* Returns 0 or -ENOMEM. aead_destroy() is safe after either, and on a zeroed struct. */
int aead_init(struct aead *aead, const uint8_t key[KEY_BYTES]);
void aead_destroy(struct aead *aead);

/* Like aead_init(), with the key of `from`. */
int aead_copy(struct aead *aead, const struct aead *from);

static inline bool aead_is_keyed(const struct aead *aead)
{
    return aead->expanded || aead->context;
}

/* Replaces its key, without allocating. */
void aead_rekey(struct aead *aead, const uint8_t key[KEY_BYTES]);

/* Encrypts `size` bytes to `out`, which may be `in`, and appends the tag. */
void aead_seal(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size, uint8_t *out);

/* The reverse; the tag follows the `size` bytes of `in`. If it fails, `out` holds garbage. */
bool aead_open(struct aead *aead, struct nonce nonce, const uint8_t *in, size_t size, uint8_t *out);

/* The same without encryption (GMAC). The tag follows the `size` bytes. */
void aead_sign(struct aead *aead, struct nonce nonce, uint8_t *bytes, size_t size);
bool aead_verify(struct aead *aead, struct nonce nonce, const uint8_t *bytes, size_t size);
