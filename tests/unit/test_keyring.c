/* Page versions, and the keys that go with them. */
#include "rpclient/core/paging/keyring.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define EPOCH (UINT64_C(1) << KEYRING_EPOCH_BITS)

static struct keyring keyring;

static int set_up(void **state)
{
    (void)state;
    return keyring_init(&keyring, (const uint8_t *)"0123456789abcdef");
}

static int tear_down(void **state)
{
    (void)state;
    keyring_destroy(&keyring);
    return 0;
}

/* Equal only for equal keys. */
static uint64_t print_of(uint64_t version)
{
    uint8_t tag[TAG_BYTES];

    aead_sign(keyring_key(&keyring, version), (struct nonce){0}, tag, 0);
    return sealed_receipt(tag, 0);
}

static void each_epoch_has_its_own_key_for_good(void **state)
{
    uint64_t prints[5 * KEYRING_KEYS];

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(prints); i++) {
        prints[i] = print_of(i * EPOCH);
        for (size_t j = 0; j < i; j++)
            assert_int_not_equal(prints[i], prints[j]);
    }
    for (size_t i = 0; i < ARRAY_LEN(prints); i++)
        assert_int_equal(print_of(i * EPOCH + EPOCH - 1), prints[i]);
}

static void a_key_seals_a_terabyte_at_most(void **state)
{
    uint64_t first = keyring_draw(&keyring, SECOND);

    (void)state;
    assert_true(EPOCH / (keyring_draw(&keyring, SECOND) - first) * PAGE_BYTES <= 1024 * GIB);
}

static void versions_depend_on_the_clock(void **state)
{
    struct keyring twin = keyring;

    (void)state;
    assert_int_not_equal(keyring_draw(&keyring, SECOND), keyring_draw(&twin, SECOND + MICROSECOND));
}

static void a_new_root_serves_only_later_versions(void **state)
{
    uint64_t old_version = keyring_draw(&keyring, SECOND), old_print = print_of(old_version);
    uint64_t next_print = print_of(EPOCH);

    (void)state;
    for (uint64_t i = 1; i <= 2 * KEYRING_KEYS; i++)
        print_of((KEYRING_KEYS + i) * EPOCH); /* so that both are derived again */
    keyring_renew(&keyring, (const uint8_t *)"fedcba9876543210");
    assert_int_not_equal(print_of(keyring_draw(&keyring, SECOND)), next_print);
    assert_int_equal(print_of(old_version), old_print);
}

static void the_key_changes_even_with_no_room_for_a_root(void **state)
{
    (void)state;
    for (unsigned i = 0; i < KEYRING_ROOTS + 2; i++) {
        uint64_t before = print_of(keyring_draw(&keyring, SECOND));

        keyring_renew(&keyring, (const uint8_t *)"fedcba9876543210");
        assert_int_not_equal(print_of(keyring_draw(&keyring, SECOND)), before);
    }
}

static void versions_never_wrap(void **state)
{
    (void)state;
    keyring_pass(&keyring, UINT64_MAX);
    assert_in_range(keyring_draw(&keyring, SECOND), 1, EPOCH);
    keyring.last_version = VERSION_MAX - 1;
    assert_int_equal(keyring_draw(&keyring, SECOND), 0);
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(each_epoch_has_its_own_key_for_good),
        TEST(a_key_seals_a_terabyte_at_most),
        TEST(versions_depend_on_the_clock),
        TEST(a_new_root_serves_only_later_versions),
        TEST(the_key_changes_even_with_no_room_for_a_root),
        TEST(versions_never_wrap),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
