/*
 * The layout of the state that outlives a client's process. It holds no pointers, and any change to
 * it needs a new CLIENT_STATE_VERSION, except that of giving a meaning to spare room, which is
 * zeros. In order, the state is this, with each of the last three starting a page:
 *
 *   struct saved_head
 *   a stretch_checkpoint for each stretch
 *   a struct saved_summary for each stretch
 *   the page map's entries (paging/page_map.h)
 *   the disk's write buffer (rpclient/disk/frame.h)
 *
 * docs/architecture.md says in which order each part must change.
 */
#pragma once

#include "base/checkpoint.h"
#include "rpclient/core/config.h"

enum {
    SAVED_ROOTS = 1024,
    SAVED_LENDERS = 256,
    SAVED_HOLDERS = 4,
    SAVED_HOLDER_SETS = 32,
    SAVED_COUNTERS = 16,
    SAVED_CAUSE_BYTES = 400,
    SAVED_CACHE_WORDS = 32,
};

/* A stretch or a lender adds its index. */
#define LABEL_CLIENT  (UINT64_C(1) << 32)
#define LABEL_RUN     (UINT64_C(2) << 32)
#define LABEL_KEYS    (UINT64_C(3) << 32)
#define LABEL_ROOTS   (UINT64_C(4) << 32)
#define LABEL_LENDER  (UINT64_C(5) << 32)
#define LABEL_STRETCH (UINT64_C(6) << 32)

struct saved_client {
    uint64_t state_bytes, size_bytes, stretch_bytes;
    uint64_t seed; /* of the page map's sums */
    uint64_t started_ns;
    uint32_t version;
    uint8_t mode, serving, health;
    uint8_t spare[33];
    char cause[SAVED_CAUSE_BYTES];
};

struct saved_run {
    uint64_t incarnation, branch, rollbacks;
    uint64_t slice_ns, period_ns;
    uint8_t no_spare, key_is_doubtful, overtaken;
    uint8_t spare[21];
};

struct saved_keys {
    uint64_t roots_sum;
    uint32_t root_count;
    uint32_t last_epoch; /* no version of a later one has been used */
    uint8_t spare[16];
};

struct saved_root {
    uint32_t first_epoch;
    uint8_t key[KEY_BYTES];
};

struct saved_keyring {
    uint64_t last_version; /* unchecked: it serves only to notice a rollback */
    CHECKPOINT(struct saved_keys) keys;
    struct saved_root roots[SAVED_ROOTS]; /* only ever appended to */
};

struct saved_addr {
    uint8_t ip[16];
    uint16_t port;
    uint8_t family, spare;
};

/* All zeros, unless the lender may hold leases. */
struct saved_lender {
    uint64_t incarnation, seat, branch;
    uint64_t sequence; /* the session has not gone far beyond this */
    char name[NAME_BYTES], domain[NAME_BYTES];
    struct saved_addr addr, addrs[ADDR_LIST_MAX];
    uint8_t addr_count, claiming, live;
    uint8_t spare[33];
};

struct saved_holder {
    uint64_t ticket;
    uint32_t lease;
    uint8_t lender; /* an index, or 0 */
    uint8_t mirror;
    uint8_t spare[2];
};

struct saved_stretch {
    struct saved_holder holders[SAVED_HOLDERS];
    uint8_t on_disk, damaged, unsettled, unswept, unverified, foreign;
    uint8_t spare[10];
};

typedef CHECKPOINT(struct saved_stretch) stretch_checkpoint;

/* Of one stretch's part of the page map. */
struct saved_summary {
    struct tally tally;
    uint32_t pages[SAVED_HOLDER_SETS]; /* zeros aside, with each set of copies. Unchecked */
};

struct saved_head {
    uint64_t generation;
    uint64_t counters[SAVED_COUNTERS]; /* unchecked: they are only reported */
    uint64_t cache[SAVED_CACHE_WORDS]; /* cache/saved.h */
    uint64_t spare[32];
    CHECKPOINT(struct saved_client) client;
    CHECKPOINT(struct saved_run) run;
    struct saved_keyring keyring;
    CHECKPOINT(struct saved_lender) lenders[SAVED_LENDERS]; /* by the index of their session */
};

/* Where the parts are in this process. */
struct state {
    struct saved_head *head;
    stretch_checkpoint *stretches;
    struct saved_summary *summaries;
    void *entries, *disk;
    uint64_t *touched; /* private: a bit for each page of memory that the entries take */
    size_t size_bytes;
    bool is_private;
    struct tenure tenure;
};

size_t state_bytes(const struct client_config *config);
/* Touches none of it. Returns 0 or a negative errno. state_close() is safe after either. */
int state_open(struct state *state, const struct client_config *config);
void state_close(struct state *state);
