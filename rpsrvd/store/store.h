/*
 * The page store. Pages of one length are packed end to end, and a hole is filled at once with the
 * last of them, so the store never fragments and memory goes back to the system as pages leave.
 * The index is a hash table that grows and shrinks one bucket at a time (linear hashing).
 */
#pragma once

#include "proto/wire.h"
#include "rpsrvd/store/arena.h"

/* One lease's share of the store. The owner sets `id`; the store keeps the counts. */
struct keyspace {
    uint32_t id;
    uint32_t entries; /* pages and fences */
    uint32_t pages;
    uint64_t bytes; /* of its pages, with their headers */
};

/* With no units it is a fence: the version of a discard. Any change to the store may move it. */
struct stored {
    struct stored *next;
    uint64_t version;
    uint32_t keyspace;
    uint32_t page : 24;
    uint32_t units : 8;
    uint8_t sealed[];
};

struct size_class {
    struct chunk_stack chunks;
    uint32_t used; /* entries in the top chunk; the others are full */
};

struct store {
    struct arena arena;
    struct size_class classes[PAGE_UNITS + 1];
    struct stored **buckets;
    size_t bucket_count, bucket_limit;
    uint64_t entries, pages, bytes;
};

/* The most memory that `bytes` of leases can take, when no page compresses. */
uint64_t store_worst_case(uint64_t bytes);

/*
 * What a page of that many units, or a fence, counts for in elastic leases; and all of a keyspace.
 * store_worst_case() holds for these too.
 */
uint64_t store_charge(unsigned units);
uint64_t store_charge_of(const struct keyspace *keyspace);

/*
 * Makes room for `capacity_bytes` of leases, without using it. `strict` is for a kernel that
 * refuses to overcommit. Returns 0 or a negative errno.
 */
int store_init(struct store *store, uint64_t capacity_bytes, bool strict);
void store_destroy(struct store *store);

uint64_t store_resident_bytes(const struct store *store);

/* Returns the page or fence, or NULL. */
struct stored *store_find(const struct store *store, const struct keyspace *keyspace,
                          uint32_t page);

/* Starts to bring into the CPU's cache the page's bucket or, if `deep`, what that points to. */
void store_prefetch(const struct store *store, uint32_t keyspace, uint32_t page, bool deep);

/* Stores a page, or with no units a fence, over whatever is there. False if memory has run out. */
bool store_put(struct store *store, struct keyspace *keyspace, uint32_t page, uint64_t version,
               const uint8_t *sealed, unsigned units);
void store_remove(struct store *store, struct keyspace *keyspace, uint32_t page);
