/* The five rounds that choose whom to revoke. In each test, later rounds favour another client. */
#include "rpsrvd/core/lending/victim.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define NOW (1000 * SECOND)

enum trait {
    DISK = 1 << 0,
    MIRROR = 1 << 1,
    GUARANTEE = 1 << 2,
};

static struct list borrowers;
static struct borrower borrower_pool[4];
static struct lease lease_pool[256];
static unsigned borrower_count, lease_count;

static int set_up(void **state)
{
    (void)state;
    list_init(&borrowers);
    borrower_count = lease_count = 0;
    return 0;
}

static struct lease *add_lease(struct borrower *owner, uint32_t pages, bool mirror)
{
    struct lease *lease = &lease_pool[lease_count++];

    *lease = (struct lease){.owner = owner, .region.pages = pages, .mirror = mirror};
    lease_enlist(lease);
    owner->leased_bytes += lease_bytes(lease);
    return lease;
}

/* Returns the new client's one lease. */
static struct lease *add_client(uint32_t pages, unsigned traits)
{
    struct borrower *borrower = &borrower_pool[borrower_count++];

    *borrower = (struct borrower){.session.heard_ns = NOW, .has_disk = traits & DISK};
    if (traits & GUARANTEE)
        borrower->session.share.qos = (struct qos){.slice_ns = MILLISECOND, .period_ns = SECOND};
    list_init(&borrower->leases);
    for (enum lease_kind kind = 0; kind < LEASE_KINDS; kind++)
        list_init(&borrower->groups[kind].leases);
    list_append(&borrowers, &borrower->link);
    return add_lease(borrower, pages, traits & MIRROR);
}

static void round_1_waits_twice_as_long_for_the_diskless(void **state)
{
    struct borrower *client = add_client(1, DISK)->owner;

    (void)state;
    assert_null(victim_silent(&borrowers, NOW + 60 * SECOND - 1));
    assert_ptr_equal(victim_silent(&borrowers, NOW + 60 * SECOND), client);
    client->has_disk = false;
    assert_null(victim_silent(&borrowers, NOW + 120 * SECOND - 1));
    assert_ptr_equal(victim_silent(&borrowers, NOW + 120 * SECOND), client);
}

static void round_1_takes_the_longest_silent_that_holds_anything(void **state)
{
    struct borrower *recent = add_client(9, DISK)->owner;
    struct lease *longest = add_client(1, GUARANTEE);

    (void)state;
    add_client(9, DISK)->owner->session.heard_ns -= 100 * SECOND;
    recent->session.heard_ns -= 150 * SECOND;
    longest->owner->session.heard_ns -= 200 * SECOND;
    assert_ptr_equal(victim_silent(&borrowers, NOW), longest->owner);
    list_remove(&longest->link);
    assert_ptr_equal(victim_silent(&borrowers, NOW), recent);
}

static void round_2_prefers_a_client_with_a_disk(void **state)
{
    struct lease *victim = add_client(1, DISK | GUARANTEE);

    (void)state;
    add_client(9, MIRROR);
    assert_ptr_equal(victim_choose(&borrowers, NULL), victim);
}

static void round_3_prefers_a_mirror(void **state)
{
    struct lease *victim = add_lease(add_client(2, DISK | GUARANTEE)->owner, 1, true);

    (void)state;
    add_client(9, DISK);
    assert_ptr_equal(victim_choose(&borrowers, NULL), victim);
}

static void round_4_prefers_a_client_with_no_guarantee(void **state)
{
    struct lease *victim = add_client(1, DISK | MIRROR);

    (void)state;
    add_client(9, DISK | MIRROR | GUARANTEE);
    assert_ptr_equal(victim_choose(&borrowers, NULL), victim);
}

/* Rounds 2 to 4 would each leave nobody here, and are skipped. */
static void round_5_takes_the_client_that_holds_most(void **state)
{
    struct borrower *victim;

    (void)state;
    add_client(5, GUARANTEE);
    victim = add_lease(add_client(3, GUARANTEE)->owner, 3, false)->owner;
    add_client(4, GUARANTEE);
    assert_ptr_equal(victim_choose(&borrowers, NULL)->owner, victim);
}

static void the_rounds_repeat_over_the_leases_not_yet_under_notice(void **state)
{
    struct lease *third = add_client(9, 0), *first = add_client(1, DISK);
    struct lease *second = add_client(1, MIRROR);
    struct lease *expected[] = {first, second, third};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(expected); i++) {
        assert_ptr_equal(victim_choose(&borrowers, NULL), expected[i]);
        lease_set_notice(expected[i], NOTICE_GIVEN);
    }
    assert_null(victim_choose(&borrowers, NULL));
}

/* Each choice looks at only a few, and the full ones are the last that the client leased. */
static void full_leases_are_found_among_many_empty_ones(void **state)
{
    struct borrower *client = add_client(1, 0)->owner;
    unsigned full_count = 0;

    (void)state;
    while (lease_count < ARRAY_LEN(lease_pool) / 2)
        add_lease(client, 1, false);
    while (lease_count < ARRAY_LEN(lease_pool))
        add_lease(client, 1, false)->region.keyspace.bytes = PAGE_BYTES;
    for (unsigned i = 0; i < 16; i++) {
        struct lease *victim = victim_choose(&borrowers, NULL);

        full_count += victim->region.keyspace.bytes > 0;
        lease_set_notice(victim, NOTICE_GIVEN);
    }
    assert_true(full_count >= 8);
}

static void a_name_limits_the_choice(void **state)
{
    struct lease *victim = add_client(1, GUARANTEE);

    (void)state;
    add_client(9, DISK);
    name_copy(victim->owner->name, "named");
    assert_ptr_equal(victim_choose(&borrowers, "named"), victim);
    assert_null(victim_choose(&borrowers, "unknown"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(round_1_waits_twice_as_long_for_the_diskless, set_up),
        cmocka_unit_test_setup(round_1_takes_the_longest_silent_that_holds_anything, set_up),
        cmocka_unit_test_setup(round_2_prefers_a_client_with_a_disk, set_up),
        cmocka_unit_test_setup(round_3_prefers_a_mirror, set_up),
        cmocka_unit_test_setup(round_4_prefers_a_client_with_no_guarantee, set_up),
        cmocka_unit_test_setup(round_5_takes_the_client_that_holds_most, set_up),
        cmocka_unit_test_setup(the_rounds_repeat_over_the_leases_not_yet_under_notice, set_up),
        cmocka_unit_test_setup(full_leases_are_found_among_many_empty_ones, set_up),
        cmocka_unit_test_setup(a_name_limits_the_choice, set_up),
    };

    return cmocka_run_group_tests_name("victim", tests, NULL, NULL) != 0;
}
