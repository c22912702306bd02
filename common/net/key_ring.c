#include "common/net/key_ring.h"

#include "common/os/text.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <stdio.h>
#include <string.h>

#define WHITE_SPACE " \t\n"

static const uint8_t fingerprint_label[] = "rpswap key fingerprint 1";

/* Returns 0 when out of memory. */
static uint32_t fingerprint_of(const uint8_t bytes[CLUSTER_KEY_BYTES])
{
    uint8_t digest[EVP_MAX_MD_SIZE];
    uint32_t fingerprint = 0;

    if (!HMAC(EVP_sha256(), bytes, CLUSTER_KEY_BYTES, fingerprint_label,
              sizeof(fingerprint_label) - 1, digest, NULL))
        return 0;
    for (size_t i = 0; i < sizeof(fingerprint); i++)
        fingerprint = fingerprint << 8 | digest[i];
    return fingerprint ? fingerprint : 1;
}

int key_ring_add(struct key_ring *ring, const uint8_t bytes[CLUSTER_KEY_BYTES])
{
    uint32_t fingerprint = fingerprint_of(bytes);

    if (!fingerprint)
        return -ENOMEM;
    if (key_ring_find(ring, fingerprint) >= 0)
        return -EEXIST;
    if (ring->count == KEY_RING_MAX)
        return -ENOSPC;
    memcpy(ring->at[ring->count].bytes, bytes, CLUSTER_KEY_BYTES);
    ring->at[ring->count++].fingerprint = fingerprint;
    return 0;
}

int key_ring_find(const struct key_ring *ring, uint32_t fingerprint)
{
    for (uint32_t i = 0; i < ring->count; i++)
        if (ring->at[i].fingerprint == fingerprint)
            return (int)i;
    return -1;
}

void key_ring_wipe(struct key_ring *ring)
{
    OPENSSL_cleanse(ring, sizeof(*ring));
}

static int add_word(struct key_ring *ring, const char word[KEY_TEXT_LENGTH])
{
    uint8_t bytes[CLUSTER_KEY_BYTES + 1]; /* the decoder also writes a byte for the '=' */
    uint8_t again[KEY_TEXT_LENGTH + 1];
    int error = -EINVAL;

    /* The decoder is lax about padding, and would pass 31 or 33 bytes. */
    if (EVP_DecodeBlock(bytes, (const uint8_t *)word, KEY_TEXT_LENGTH) >= 0 &&
        EVP_EncodeBlock(again, bytes, CLUSTER_KEY_BYTES) == KEY_TEXT_LENGTH &&
        CRYPTO_memcmp(again, word, KEY_TEXT_LENGTH) == 0)
        error = key_ring_add(ring, bytes);
    OPENSSL_cleanse(bytes, sizeof(bytes));
    OPENSSL_cleanse(again, sizeof(again));
    return error;
}

int key_ring_decode(const char *text, struct key_ring *ring)
{
    *ring = (struct key_ring){0};
    for (text += strspn(text, WHITE_SPACE); *text; text += strspn(text, WHITE_SPACE)) {
        int error = strcspn(text, WHITE_SPACE) == KEY_TEXT_LENGTH ? add_word(ring, text) : -EINVAL;

        if (error)
            return error;
        text += KEY_TEXT_LENGTH;
    }
    return ring->count > 0 ? 0 : -EINVAL;
}

void key_ring_encode(const struct key_ring *ring, char text[KEY_RING_TEXT_BYTES])
{
    for (uint32_t i = 0; i < ring->count; i++) {
        text += EVP_EncodeBlock((uint8_t *)text, ring->at[i].bytes, CLUSTER_KEY_BYTES);
        *text++ = '\n';
    }
    *text = '\0';
}

struct fingerprint_text fingerprint_format(uint32_t fingerprint)
{
    struct fingerprint_text made;

    snprintf(made.text, sizeof(made.text), "%08x", fingerprint);
    return made;
}

struct fingerprint_text fingerprints_format(const struct fingerprints *keys)
{
    struct fingerprint_text made = {""};

    for (uint32_t i = 0; i < keys->count; i++)
        text_add_to_list(made.text, sizeof(made.text), fingerprint_format(keys->at[i]).text);
    return made;
}

struct fingerprints key_ring_fingerprints(const struct key_ring *ring)
{
    struct fingerprints keys = {.count = ring->count};

    for (uint32_t i = 0; i < ring->count; i++)
        keys.at[i] = ring->at[i].fingerprint;
    return keys;
}

struct fingerprint_text key_ring_format(const struct key_ring *ring)
{
    struct fingerprints keys = key_ring_fingerprints(ring);

    return fingerprints_format(&keys);
}
