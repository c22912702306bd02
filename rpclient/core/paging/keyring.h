/*
 * The versions that a client gives its pages, and the keys that seal them.
 *
 * Versions only grow, and fall into epochs. Each epoch has a key of its own, which is derived from
 * a root and so need not be stored. A key seals 2^28 pages at most, which is 1 TiB. A client that
 * was rolled back or cloned adds a root, which serves every later epoch.
 */
#pragma once

#include "proto/aead.h"
#include "rpclient/core/state.h"

#define VERSION_MAX (UINT64_MAX >> 8)

enum {
    KEYRING_EPOCH_BITS = 36,
    KEYRING_ROOTS = SAVED_ROOTS,
    KEYRING_KEYS = 16,
};

struct keyring {
    uint64_t last_version;
    uint64_t drawn_ns; /* when a version was last drawn for sealing */
    unsigned root_count;
    struct saved_root roots[KEYRING_ROOTS];
    struct saved_keyring *saved; /* or NULL */
    uint32_t saved_epoch;
    uint64_t skipped_after, skipped_before; /* the versions that a takeover has left out */
    struct aead deriver;
    struct {
        uint32_t epoch;
        struct aead aead;
    } keys[KEYRING_KEYS]; /* those that were used lately, by epoch modulo their number */
};

/* Returns 0 or -ENOMEM. keyring_destroy() is safe after either. Nothing else allocates. */
int keyring_init(struct keyring *keyring, const uint8_t root[KEY_BYTES]);
void keyring_destroy(struct keyring *keyring);

/* From now on, saves each root and epoch before it is used. */
void keyring_share(struct keyring *keyring, struct saved_keyring *saved);
/* The same, but takes the saved roots and begins a new epoch. False if they are damaged. */
bool keyring_resume(struct keyring *keyring, struct saved_keyring *saved);

/* A new version to seal a page under, or 0 if none is left. */
uint64_t keyring_draw(struct keyring *keyring, uint64_t now);
/* A new version for a discard, which seals nothing. */
uint64_t keyring_draw_bare(struct keyring *keyring);
/* Whether a version that a lender reports must be the work of another run. */
bool keyring_is_foreign(const struct keyring *keyring, uint64_t version);
/* Makes all later versions higher than one that a lender reports, unless that is absurd. */
void keyring_pass(struct keyring *keyring, uint64_t version);

/* Begins a new epoch, and with it a new root if there is room for one. */
void keyring_renew(struct keyring *keyring, const uint8_t root[KEY_BYTES]);

/* The key of a version. It is valid until the next call. */
struct aead *keyring_key(struct keyring *keyring, uint64_t version);
