#include "rpsrvd/store/store.h"

enum {
    BUCKETS_PER_CHUNK = CHUNK_BYTES / sizeof(struct stored *),
    BUCKETS_MIN = BUCKETS_PER_CHUNK,
    /* Elastic leases hold more pages than their size suggests. Unused buckets cost only commit. */
    SMALL_PAGES = 8,
    SLACK_CHUNKS = 4 * PAGE_UNITS, /* for part-filled chunks, and leases still being emptied */
};

static size_t entry_bytes(unsigned units)
{
    return sizeof(struct stored) + (units ? sealed_bytes(units) : 0);
}

static uint32_t entries_per_chunk(unsigned units)
{
    return CHUNK_BYTES / (uint32_t)entry_bytes(units);
}

uint64_t store_worst_case(uint64_t bytes)
{
    return bytes / PAGE_BYTES *
           (CHUNK_BYTES / entries_per_chunk(PAGE_UNITS) + 2 * sizeof(struct stored *));
}

uint64_t store_charge(unsigned units)
{
    return entry_bytes(units) + sizeof(struct stored *);
}

uint64_t store_charge_of(const struct keyspace *keyspace)
{
    return keyspace->bytes + (keyspace->entries - keyspace->pages) * entry_bytes(0) +
           keyspace->entries * sizeof(struct stored *);
}

int store_init(struct store *store, uint64_t capacity_bytes, bool strict)
{
    *store = (struct store){
        .bucket_count = BUCKETS_MIN,
        .bucket_limit = BUCKETS_MIN + capacity_bytes / PAGE_BYTES * (strict ? 1 : SMALL_PAGES),
    };
    int error = arena_init(&store->arena,
                           store_worst_case(capacity_bytes) + (uint64_t)SLACK_CHUNKS * CHUNK_BYTES,
                           store->bucket_limit * sizeof(struct stored *), strict);

    store->buckets = (void *)store->arena.table;
    return error;
}

void store_destroy(struct store *store)
{
    arena_destroy(&store->arena);
}

uint64_t store_resident_bytes(const struct store *store)
{
    return arena_resident_bytes(&store->arena) +
           (store->bucket_count - BUCKETS_MIN) * sizeof(struct stored *);
}

static struct stored **bucket_of(const struct store *store, uint32_t keyspace, uint32_t page)
{
    /* Eight neighbouring pages share a cache line of buckets, rotated so that strides use all. */
    uint64_t mixed = ((uint64_t)keyspace << 21 | page >> 3) * UINT64_C(0x9e3779b97f4a7c15);
    size_t hash = (size_t)((mixed >> 32) << 3 | ((page + (mixed >> 29)) & 7));

    return &store->buckets[linear_hash_bucket(hash, store->bucket_count)];
}

/* The link that points to the entry, or the null link at the end of its chain. */
static struct stored **link_to(const struct store *store, uint32_t keyspace, uint32_t page)
{
    struct stored **link = bucket_of(store, keyspace, page);

    while (*link && ((*link)->keyspace != keyspace || (*link)->page != page))
        link = &(*link)->next;
    return link;
}

static void chain(struct store *store, struct stored *entry)
{
    struct stored **bucket = bucket_of(store, entry->keyspace, entry->page);

    entry->next = *bucket;
    *bucket = entry;
}

/* Changes the number of buckets by one, which moves only the entries of bucket `index`. */
static void rehash(struct store *store, size_t index, size_t bucket_count)
{
    struct stored *entry = store->buckets[index];

    store->buckets[index] = NULL;
    store->bucket_count = bucket_count;
    while (entry) {
        struct stored *next = entry->next;

        chain(store, entry);
        entry = next;
    }
}

static void resize_index(struct store *store)
{
    size_t count = store->bucket_count;

    if (store->entries > count && count < store->bucket_limit)
        rehash(store, linear_hash_next_split(count), count + 1);
    while (store->bucket_count > BUCKETS_MIN && store->entries < store->bucket_count / 4 * 3) {
        count = store->bucket_count - 1;
        rehash(store, count, count);
        if (count % BUCKETS_PER_CHUNK == 0)
            arena_give_back(&store->arena, (uint8_t *)&store->buckets[count]);
    }
}

static struct stored *last_entry(const struct store *store, unsigned units)
{
    const struct size_class *class = &store->classes[units];

    return (void *)(arena_top(&store->arena, &class->chunks) +
                    (class->used - 1) * entry_bytes(units));
}

static struct stored *allocate(struct store *store, unsigned units)
{
    struct size_class *class = &store->classes[units];

    if (!class->chunks.top || class->used == entries_per_chunk(units)) {
        if (!arena_push(&store->arena, &class->chunks))
            return NULL;
        class->used = 0;
    }
    class->used++;
    return last_entry(store, units);
}

/* `entry` is out of the index already. */
static void deallocate(struct store *store, struct stored *entry)
{
    unsigned units = entry->units;
    struct size_class *class = &store->classes[units];
    const struct stored *last = last_entry(store, units);

    if (last != entry) {
        *link_to(store, last->keyspace, last->page) = entry;
        memcpy(entry, last, entry_bytes(units));
    }
    if (--class->used == 0) {
        arena_pop(&store->arena, &class->chunks);
        class->used = entries_per_chunk(units);
    }
}

/* `sign` is 1 or -1. */
static void account(struct store *store, struct keyspace *keyspace, unsigned units, int sign)
{
    keyspace->entries += (uint32_t)sign;
    store->entries += (uint64_t)sign;
    if (units == 0)
        return;
    keyspace->pages += (uint32_t)sign;
    store->pages += (uint64_t)sign;
    keyspace->bytes += (uint64_t)sign * entry_bytes(units);
    store->bytes += (uint64_t)sign * entry_bytes(units);
}

static void unchain(struct store *store, struct keyspace *keyspace, struct stored **link)
{
    struct stored *entry = *link;

    *link = entry->next;
    account(store, keyspace, entry->units, -1);
    deallocate(store, entry);
}

struct stored *store_find(const struct store *store, const struct keyspace *keyspace, uint32_t page)
{
    return *link_to(store, keyspace->id, page);
}

void store_prefetch(const struct store *store, uint32_t keyspace, uint32_t page, bool deep)
{
    struct stored **bucket = bucket_of(store, keyspace, page);

    __builtin_prefetch(deep ? (const void *)*bucket : (const void *)bucket);
}

bool store_put(struct store *store, struct keyspace *keyspace, uint32_t page, uint64_t version,
               const uint8_t *sealed, unsigned units)
{
    struct stored **link = link_to(store, keyspace->id, page);
    struct stored *entry = *link;

    if (!entry || entry->units != units) {
        /* Allocate first, so that failure leaves the old page. It is of another class. */
        entry = allocate(store, units);
        if (!entry)
            return false;
        if (*link)
            unchain(store, keyspace, link);
        entry->keyspace = keyspace->id;
        entry->page = page & 0xffffff;
        entry->units = (uint8_t)units;
        chain(store, entry);
        account(store, keyspace, units, 1);
        resize_index(store);
    }
    entry->version = version;
    if (units)
        memcpy(entry->sealed, sealed, sealed_bytes(units));
    return true;
}

void store_remove(struct store *store, struct keyspace *keyspace, uint32_t page)
{
    struct stored **link = link_to(store, keyspace->id, page);

    if (!*link)
        return;
    unchain(store, keyspace, link);
    resize_index(store);
}
