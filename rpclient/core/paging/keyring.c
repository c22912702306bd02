#include "rpclient/core/paging/keyring.h"

#include <openssl/crypto.h>

#define NO_EPOCH UINT32_MAX

enum {
    STEP_MIN = 1 << 8, /* bounds the pages that one epoch's key seals */
    TICK_NS = 16,
    TICKS_MAX = 1 << 20,
};

static uint32_t epoch_of(uint64_t version)
{
    return (uint32_t)(version >> KEYRING_EPOCH_BITS);
}

int keyring_init(struct keyring *keyring, const uint8_t root[KEY_BYTES])
{
    *keyring = (struct keyring){.root_count = 1};
    memcpy(keyring->roots[0].key, root, KEY_BYTES);

    int error = aead_init(&keyring->deriver, root);

    for (unsigned i = 0; i < KEYRING_KEYS && !error; i++) {
        keyring->keys[i].epoch = NO_EPOCH;
        error = aead_init(&keyring->keys[i].aead, root);
    }
    return error;
}

void keyring_destroy(struct keyring *keyring)
{
    aead_destroy(&keyring->deriver);
    for (unsigned i = 0; i < KEYRING_KEYS; i++)
        aead_destroy(&keyring->keys[i].aead);
    OPENSSL_cleanse(keyring->roots, sizeof(keyring->roots));
}

static uint64_t sum_roots(const struct saved_root *roots, unsigned count)
{
    return checksum(roots, count * sizeof(*roots), LABEL_ROOTS);
}

static void save_keys(struct keyring *keyring)
{
    struct saved_keys keys = {.roots_sum = sum_roots(keyring->roots, keyring->root_count),
                              .root_count = keyring->root_count,
                              .last_epoch = epoch_of(keyring->last_version)};

    checkpoint_save(&keyring->saved->keys, &keys, LABEL_KEYS);
    keyring->saved_epoch = keys.last_epoch;
}

static void save_newest_root(struct keyring *keyring)
{
    keyring->saved->roots[keyring->root_count - 1] = keyring->roots[keyring->root_count - 1];
    store_fence();
    save_keys(keyring);
}

static uint64_t advance_to(struct keyring *keyring, uint64_t version)
{
    keyring->last_version = version;
    if (!keyring->saved)
        return version;
    if (epoch_of(version) != keyring->saved_epoch)
        save_keys(keyring);
    keyring->saved->last_version = version;
    return version;
}

void keyring_share(struct keyring *keyring, struct saved_keyring *saved)
{
    keyring->saved = saved;
    save_newest_root(keyring);
}

bool keyring_resume(struct keyring *keyring, struct saved_keyring *saved)
{
    struct saved_keys keys;

    if (!checkpoint_load(&saved->keys, &keys, LABEL_KEYS) || keys.root_count > KEYRING_ROOTS ||
        keys.roots_sum != sum_roots(saved->roots, keys.root_count))
        return false;
    memcpy(keyring->roots, saved->roots, keys.root_count * sizeof(*saved->roots));
    keyring->root_count = keys.root_count;
    keyring->saved = saved;
    keyring->saved_epoch = keys.last_epoch;
    keyring->last_version = ((uint64_t)keys.last_epoch + 1) << KEYRING_EPOCH_BITS;
    keyring->skipped_before = keyring->last_version;
    keyring->skipped_after = epoch_of(saved->last_version) == keys.last_epoch
                                 ? saved->last_version
                                 : keyring->last_version;
    return true;
}

/*
 * The step depends on the clock's low bits. So two runs from one snapshot, which have yet to learn
 * of each other, are unlikely to give one page the same version, and so the same nonce.
 */
uint64_t keyring_draw(struct keyring *keyring, uint64_t now)
{
    advance_to(keyring,
               keyring->last_version + STEP_MIN + (now - keyring->drawn_ns) / TICK_NS % TICKS_MAX);
    keyring->drawn_ns = now;
    return keyring->last_version <= VERSION_MAX ? keyring->last_version : 0;
}

uint64_t keyring_draw_bare(struct keyring *keyring)
{
    return advance_to(keyring, keyring->last_version + 1);
}

bool keyring_is_foreign(const struct keyring *keyring, uint64_t version)
{
    return version > keyring->last_version ||
           (version > keyring->skipped_after && version < keyring->skipped_before);
}

void keyring_pass(struct keyring *keyring, uint64_t version)
{
    if (version > VERSION_MAX / 2 || !keyring_is_foreign(keyring, version))
        return;
    keyring->skipped_after = max_u64(keyring->skipped_after, version);
    advance_to(keyring, max_u64(keyring->last_version, version));
}

void keyring_renew(struct keyring *keyring, const uint8_t root[KEY_BYTES])
{
    uint32_t epoch = epoch_of(keyring->last_version) + 1;

    advance_to(keyring, (uint64_t)epoch << KEYRING_EPOCH_BITS);
    keyring->skipped_before = 0;
    if (keyring->root_count == KEYRING_ROOTS)
        return;
    keyring->roots[keyring->root_count].first_epoch = epoch;
    memcpy(keyring->roots[keyring->root_count++].key, root, KEY_BYTES);
    if (keyring->saved)
        save_newest_root(keyring);
}

/* As in AES-GCM-SIV and XAES-256-GCM, the derived key is AES of a counter under the root. */
static void derive(struct keyring *keyring, uint32_t epoch, struct aead *aead)
{
    unsigned root = keyring->root_count - 1;
    uint8_t key[KEY_BYTES + TAG_BYTES] = {0};

    while (keyring->roots[root].first_epoch > epoch)
        root--;
    aead_rekey(&keyring->deriver, keyring->roots[root].key);
    aead_seal(&keyring->deriver, (struct nonce){.low = epoch}, key, KEY_BYTES, key);
    aead_rekey(aead, key);
    OPENSSL_cleanse(key, sizeof(key));
}

struct aead *keyring_key(struct keyring *keyring, uint64_t version)
{
    uint32_t epoch = epoch_of(version);
    unsigned at = epoch % KEYRING_KEYS;

    if (keyring->keys[at].epoch != epoch) {
        derive(keyring, epoch, &keyring->keys[at].aead);
        keyring->keys[at].epoch = epoch;
    }
    return &keyring->keys[at].aead;
}
