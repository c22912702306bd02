/*
 * AES-128-GCM on the vector AES units of an x86 CPU with AVX-512, from Intel's ipsec-mb. OpenSSL
 * 3.0 leaves them idle, and takes several times as long over a page. Only aead.c calls this.
 */
#pragma once

#include "proto/wire.h"

enum {
    GCM_IV_BYTES = 12,
};

enum gcm_job {
    GCM_ENCRYPT,
    GCM_DECRYPT,
    GCM_AUTHENTICATE, /* all of the input is additional data, and there is no output */
};

struct vaes_key;

struct vaes {
    size_t key_bytes, key_alignment; /* of a struct vaes_key, which holds no pointers */
    void (*expand)(struct vaes_key *expanded, const uint8_t key[KEY_BYTES]);
    /* Writes the tag that the ciphertext should have, and leaves comparing it to the caller. */
    void (*run)(const struct vaes_key *key, enum gcm_job job, const uint8_t iv[GCM_IV_BYTES],
                const uint8_t *in, size_t size, uint8_t *out, uint8_t tag[TAG_BYTES]);
};

/* NULL if the CPU lacks the instructions, or the build lacked the library. */
const struct vaes *vaes_find(void);
