/* The cluster's keys. A daemon accepts them all, and connects with the first that a peer takes. */
#pragma once

#include "proto/control.h"

enum {
    CLUSTER_KEY_BYTES = 32,
    KEY_RING_MAX = FINGERPRINTS_MAX,
    KEY_TEXT_LENGTH = 44, /* of a key in base64, with its one '=' */
    KEY_RING_TEXT_BYTES = KEY_RING_MAX * (KEY_TEXT_LENGTH + 1) + 1,
};

struct cluster_key {
    uint8_t bytes[CLUSTER_KEY_BYTES];
    uint32_t fingerprint; /* names the key, and is no secret. It is never 0 */
};

struct key_ring {
    struct cluster_key at[KEY_RING_MAX];
    uint32_t count;
};

struct fingerprint_text {
    char text[KEY_RING_MAX * sizeof("01234567, ")];
};

/* Returns 0, -EEXIST if the ring has that key, -ENOSPC if it is full, or -ENOMEM. */
int key_ring_add(struct key_ring *ring, const uint8_t bytes[CLUSTER_KEY_BYTES]);
/* Returns the key's index, or -1. */
int key_ring_find(const struct key_ring *ring, uint32_t fingerprint);
void key_ring_wipe(struct key_ring *ring);

/*
 * The text is a line of base64 for each key. key_ring_decode() returns 0, or an error of
 * key_ring_add(), or -EINVAL if there is no key or something else. `ring->count` is then the
 * number of good keys that came before the fault.
 */
int key_ring_decode(const char *text, struct key_ring *ring);
void key_ring_encode(const struct key_ring *ring, char text[KEY_RING_TEXT_BYTES]);

struct fingerprints key_ring_fingerprints(const struct key_ring *ring);

/* Eight hexadecimal digits; and those of each key, joined by commas. */
struct fingerprint_text fingerprint_format(uint32_t fingerprint);
struct fingerprint_text fingerprints_format(const struct fingerprints *keys);
struct fingerprint_text key_ring_format(const struct key_ring *ring);
