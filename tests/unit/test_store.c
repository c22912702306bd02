#include "rpsrvd/store/store.h"
#include "tests/sim/rng.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include <cmocka.h>

enum {
    KEYSPACES = 3,
    PAGES = 12000
};

static struct store store;
static struct keyspace keyspaces[KEYSPACES];
static struct {
    uint64_t version;
    unsigned units;
} model[KEYSPACES][PAGES];

static int open_store(bool strict)
{
    memset(model, 0, sizeof(model));
    for (uint32_t i = 0; i < KEYSPACES; i++)
        keyspaces[i] = (struct keyspace){.id = i + 1};
    return store_init(&store, (uint64_t)KEYSPACES * PAGES * PAGE_BYTES, strict);
}

static int set_up(void **state)
{
    (void)state;
    return open_store(false);
}

static int set_up_strict(void **state)
{
    (void)state;
    return open_store(true);
}

static int tear_down(void **state)
{
    (void)state;
    store_destroy(&store);
    return 0;
}

static void put(unsigned keyspace, uint32_t page, unsigned units)
{
    static uint64_t version;
    uint8_t sealed[SEALED_MAX_BYTES];

    memset(sealed, (uint8_t)++version, sizeof(sealed));
    assert_true(store_put(&store, &keyspaces[keyspace], page, version, sealed, units));
    model[keyspace][page].version = version;
    model[keyspace][page].units = units;
}

static void check(unsigned keyspace, uint32_t page)
{
    const struct stored *found = store_find(&store, &keyspaces[keyspace], page);

    assert_int_equal(found ? found->version : 0, model[keyspace][page].version);
    if (!found)
        return;
    assert_int_equal(found->units, model[keyspace][page].units);
    if (found->units) {
        assert_int_equal(found->sealed[0], (uint8_t)found->version);
        assert_int_equal(found->sealed[sealed_bytes(found->units) - 1], (uint8_t)found->version);
    }
}

static uint64_t resident_bytes(void)
{
    size_t pages = store.arena.size_bytes / PAGE_BYTES;
    unsigned char *present = malloc(pages);
    uint64_t bytes = 0;

    assert_int_equal(mincore(store.arena.base, store.arena.size_bytes, present), 0);
    for (size_t i = 0; i < pages; i++)
        bytes += (uint64_t)(present[i] & 1) * PAGE_BYTES;
    free(present);
    return bytes;
}

static void churn_matches_a_model_and_does_not_fragment(void **state)
{
    const char *chosen = getenv("SEED");
    uint64_t seed = chosen ? strtoull(chosen, NULL, 10) : 1;
    struct rng rng = {seed};

    (void)state;
    printf("SEED=%llu\n", (unsigned long long)seed);
    /* Page sizes drift from large to small, which is what fragments a slab allocator. */
    for (unsigned largest = PAGE_UNITS; largest > 0; largest /= 4) {
        for (unsigned i = 0; i < 150000; i++) {
            unsigned keyspace = (unsigned)rng_below(&rng, KEYSPACES);
            uint32_t page = (uint32_t)rng_below(&rng, PAGES);

            check(keyspace, page);
            if (rng_below(&rng, 4) > 0) {
                put(keyspace, page, (unsigned)rng_below(&rng, largest + 1));
            } else {
                store_remove(&store, &keyspaces[keyspace], page);
                model[keyspace][page].version = 0;
            }
        }
        assert_true(resident_bytes() <= store.bytes * 115 / 100 + 6 * MIB);
    }
    assert_int_equal(store.bytes, keyspaces[0].bytes + keyspaces[1].bytes + keyspaces[2].bytes);
}

static void holds_its_capacity_of_raw_pages_and_gives_it_all_back(void **state)
{
    (void)state;
    for (uint32_t i = 0; i < KEYSPACES * PAGES; i++)
        put(i % KEYSPACES, i / KEYSPACES, PAGE_UNITS);
    assert_true(resident_bytes() <= store_worst_case(store.pages * PAGE_BYTES) + MIB);
    for (uint32_t i = 0; i < KEYSPACES * PAGES; i++) {
        check(i % KEYSPACES, i / KEYSPACES);
        store_remove(&store, &keyspaces[i % KEYSPACES], i / KEYSPACES);
    }
    assert_int_equal(store.bytes, 0);
    assert_int_equal(store.entries, 0);
    assert_true(resident_bytes() < 2 * MIB);
}

static void a_strict_store_always_holds_the_commit_that_it_promised(void **state)
{
    const uint64_t promised_bytes = store_worst_case((uint64_t)PAGES * PAGE_BYTES);

    (void)state;
    assert_int_equal(arena_promise(&store.arena, promised_bytes), 0);
    for (uint32_t i = 0; i < 2 * PAGES; i++) {
        if (i < PAGES)
            put(0, i, PAGE_UNITS);
        else
            store_remove(&store, &keyspaces[0], i - PAGES);
        assert_in_range(store.arena.deposit_bytes + arena_resident_bytes(&store.arena),
                        promised_bytes, promised_bytes + CHUNK_BYTES);
    }
    assert_true(arena_promise(&store.arena, UINT64_C(1) << 62) < 0);
    assert_in_range(store.arena.promised_bytes, promised_bytes, promised_bytes + CHUNK_BYTES);
    assert_int_equal(arena_promise(&store.arena, 0), 0);
    assert_int_equal(store.arena.deposit_bytes, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(churn_matches_a_model_and_does_not_fragment, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(holds_its_capacity_of_raw_pages_and_gives_it_all_back,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(holds_its_capacity_of_raw_pages_and_gives_it_all_back,
                                        set_up_strict, tear_down),
        cmocka_unit_test_setup_teardown(a_strict_store_always_holds_the_commit_that_it_promised,
                                        set_up_strict, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
