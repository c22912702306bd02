#include "proto/vaes.h"

#ifdef HAVE_IPSEC_MB

#ifndef LINUX
#define LINUX /* or its header aligns nothing */
#endif

#include <intel-ipsec-mb.h>
#include <sys/platform/x86.h>

/*
 * The library's own dispatcher refers to all 12 MiB of its code, which a client would have to lock
 * in memory. So these are called by name. It exports them, but declares only their siblings.
 */
extern __typeof__(aes_gcm_precomp_128_sse) aes_gcm_precomp_128_vaes_avx512;
extern __typeof__(aes_gcm_enc_128_sse) aes_gcm_enc_128_vaes_avx512;
extern __typeof__(aes_gcm_dec_128_sse) aes_gcm_dec_128_vaes_avx512;

struct vaes_key {
    struct gcm_key_data data;
};

static void expand(struct vaes_key *expanded, const uint8_t key[KEY_BYTES])
{
    aes_keyexp_128_enc_avx512(key, expanded->data.expanded_keys);
    aes_gcm_precomp_128_vaes_avx512(&expanded->data);
}

static void run(const struct vaes_key *key, enum gcm_job job, const uint8_t iv[GCM_IV_BYTES],
                const uint8_t *in, size_t size, uint8_t *out, uint8_t tag[TAG_BYTES])
{
    const struct gcm_key_data *data = &key->data;
    struct gcm_context_data context;

    if (job == GCM_ENCRYPT)
        aes_gcm_enc_128_vaes_avx512(data, &context, out, in, size, iv, NULL, 0, tag, TAG_BYTES);
    else if (job == GCM_DECRYPT)
        aes_gcm_dec_128_vaes_avx512(data, &context, out, in, size, iv, NULL, 0, tag, TAG_BYTES);
    else
        aes_gcm_enc_128_vaes_avx512(data, &context, NULL, NULL, 0, iv, in, size, tag, TAG_BYTES);
}

const struct vaes *vaes_find(void)
{
    static const struct vaes vaes = {sizeof(struct vaes_key), _Alignof(struct vaes_key), expand,
                                     run};
    static const unsigned needed[] = {
        x86_cpu_AES,      x86_cpu_PCLMULQDQ, x86_cpu_BMI2, x86_cpu_AVX2,       x86_cpu_AVX512F,
        x86_cpu_AVX512DQ, x86_cpu_AVX512BW,  x86_cpu_VAES, x86_cpu_VPCLMULQDQ,
    };

    for (size_t i = 0; i < ARRAY_LEN(needed); i++)
        if (!x86_cpu_active(needed[i]))
            return NULL;
    /* This is bit 31 of its word, for which glibc 2.36's test overflows an int. */
    return __builtin_cpu_supports("avx512vl") ? &vaes : NULL;
}

#else

const struct vaes *vaes_find(void)
{
    return NULL;
}

#endif
