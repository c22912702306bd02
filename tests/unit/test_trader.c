#include "trader/trader.h"

#include <stdio.h>
#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static struct trader *trader;
static struct message replies[LOOKUP_RESULTS];
static size_t reply_count;
static bool ended;
static uint64_t now;

static struct conn far = {.peer = {{192, 0, 2, 9}, 1, ADDR_V4}};
static struct conn near = {.peer = {{127, 0, 0, 1}, 1, ADDR_V4}};

static void record_reply(struct io *io, struct conn *conn, const struct message *message)
{
    (void)io, (void)conn;
    assert_false(ended);
    ended = message->type == MSG_END;
    if (!ended && reply_count++ < ARRAY_LEN(replies))
        replies[reply_count - 1] = *message;
}

static void count_up(struct io *io, void *bytes, size_t size)
{
    static uint8_t counter;

    (void)io;
    memset(bytes, ++counter, size);
}

static void ignore_line(struct io *io, enum log_level level, const char *line)
{
    (void)io, (void)level, (void)line;
}

static int set_up(void **state)
{
    static struct io io = {.send = record_reply, .random = count_up, .log = ignore_line};

    (void)state;
    now = SECOND;
    trader = trader_new(&io);
    return trader ? 0 : -1;
}

static int tear_down(void **state)
{
    (void)state;
    trader_free(trader);
    return 0;
}

/* Returns the number of adverts in the answer. */
static size_t tell(struct conn *conn, struct message message)
{
    reply_count = 0;
    ended = false;
    trader_core(trader)->message(trader_core(trader), conn, &message, now);
    assert_int_equal(ended, message.type == MSG_LOOKUP || message.type == MSG_LIST);
    return reply_count;
}

static struct message advert(unsigned id, uint64_t bytes)
{
    struct message message = {
        .type = MSG_ADVERTISE,
        .incarnation = id,
        .bytes = bytes,
        .lifetime_ns = 30 * SECOND,
        .addrs = {{{{192, 0, 2, 1}, (uint16_t)id, ADDR_V4}}, 1},
    };

    snprintf(message.name, NAME_BYTES, "lender%u", id);
    snprintf(message.domain, NAME_BYTES, "host%u", id);
    return message;
}

static void lookup_returns_the_largest_that_suit(void **state)
{
    struct message lookup = {.type = MSG_LOOKUP, .domain = "host9", .exclude = {{7}, 1}};
    const uint64_t expected[LOOKUP_RESULTS] = {10, 8, 6, 5, 4};

    (void)state;
    tell(&far, advert(99, 0));
    assert_int_equal(tell(&far, lookup), 0);
    for (unsigned i = 0; i < 10; i++)
        tell(&far, advert(i * 7 % 10 + 1, (i * 7 % 10 + 1) * MIB));
    assert_int_equal(tell(&far, lookup), LOOKUP_RESULTS);
    for (size_t i = 0; i < LOOKUP_RESULTS; i++)
        assert_int_equal(replies[i].incarnation, expected[i]);
    lookup.bytes = 8 * MIB;
    assert_int_equal(tell(&far, lookup), 2);
    assert_int_equal(tell(&far, (struct message){.type = MSG_LIST}), 11);
}

static void a_lender_with_the_askers_old_room_comes_first(void **state)
{
    struct message full = advert(99, 0), lookup = {.type = MSG_LOOKUP, .bytes = MIB};

    (void)state;
    full.orphans = (struct id_list){{0, 41, 42}, ORPHANS_MAX + 1};
    full.orphans.at[ORPHANS_MAX] = 43;
    for (unsigned id = 1; id <= 10; id++) {
        tell(&far, advert(id, id * GIB));
        if (id == 7)
            tell(&far, full);
    }
    lookup.identity = 42;
    assert_int_equal(tell(&far, lookup), LOOKUP_RESULTS);
    assert_int_equal(replies[0].incarnation, 99);
    assert_int_equal(replies[1].incarnation, 10);

    const struct message others[] = {
        {.type = MSG_LOOKUP},
        {.type = MSG_LOOKUP, .identity = 43},
        {.type = MSG_LOOKUP, .identity = 42, .domain = "host99"},
        {.type = MSG_LOOKUP, .identity = 42, .exclude = {{99}, 1}},
    };

    for (size_t i = 0; i < ARRAY_LEN(others); i++) {
        tell(&far, others[i]);
        assert_int_equal(replies[0].incarnation, 10);
    }
    tell(&far, advert(99, 0));
    tell(&far, lookup);
    assert_int_equal(replies[0].incarnation, 10);
}

static void equal_lenders_all_come_first_sometimes(void **state)
{
    unsigned seen = 0;

    (void)state;
    for (unsigned id = 1; id <= 10; id++)
        tell(&far, advert(id, GIB));
    for (int i = 0; i < 200; i++) {
        tell(&far, (struct message){.type = MSG_LOOKUP});
        seen |= 1U << (replies[0].incarnation - 1);
    }
    assert_int_equal(seen, 0x3ff);
}

static void adverts_end_by_time_or_withdrawal_alone(void **state)
{
    struct core *core = trader_core(trader);

    (void)state;
    for (unsigned id = 1; id <= 3; id++)
        tell(&far, advert(id, GIB));
    core->closed(core, &far, -1, now);
    tell(&far, (struct message){.type = 200, .incarnation = 1});
    tell(&far, (struct message){.type = MSG_WITHDRAW, .incarnation = 3});
    assert_int_equal(trader_advert_count(trader), 2);
    assert_int_equal(core->run(core, now), now + 30 * SECOND);

    now += 20 * SECOND;
    tell(&far, advert(2, MIB));
    now += 10 * SECOND;
    assert_int_equal(tell(&far, (struct message){.type = MSG_LIST}), 1);
    assert_int_equal(replies[0].bytes, MIB);
    assert_int_equal(replies[0].age_ns, 10 * SECOND);
    assert_int_equal(core->run(core, now + 20 * SECOND), NEVER);
    assert_int_equal(trader_advert_count(trader), 0);
}

static void a_lifetime_is_clamped(void **state)
{
    struct message forever = advert(1, GIB);

    (void)state;
    forever.lifetime_ns = NEVER;
    tell(&far, forever);
    assert_int_equal(trader_core(trader)->run(trader_core(trader), now), now + 3600 * SECOND);
}

static void a_restarted_lender_replaces_itself(void **state)
{
    struct message message = advert(1, GIB);

    (void)state;
    tell(&far, message);
    message.incarnation = 2;
    tell(&far, message);
    assert_int_equal(tell(&far, (struct message){.type = MSG_LIST}), 1);
    assert_int_equal(replies[0].incarnation, 2);

    message.incarnation = 3;
    message.addrs.at[0].port++;
    tell(&far, message);
    assert_int_equal(trader_advert_count(trader), 2);
}

static void addresses_suit_the_asker(void **state)
{
    const struct message lookup = {.type = MSG_LOOKUP};
    struct message message = advert(1, GIB);

    (void)state;
    message.addrs.at[0] = (struct addr){.port = 80, .family = ADDR_V6};
    tell(&near, message);
    assert_int_equal(tell(&far, lookup), 0);
    assert_int_equal(tell(&near, lookup), 1);
    assert_string_equal(addr_format(&replies[0].addrs.at[0]).text, "127.0.0.1:80");

    /* Another host's loopback address is of no use on this one. */
    addr_list_add(&message.addrs, &near.peer);
    tell(&far, message);
    assert_int_equal(tell(&near, lookup), 1);
    assert_int_equal(replies[0].addrs.count, 1);
    assert_string_equal(addr_format(&replies[0].addrs.at[0]).text, "192.0.2.9:80");
}

static void a_full_table_still_takes_refreshes(void **state)
{
    unsigned id = 0;

    (void)state;
    while (trader_advert_count(trader) == id && id < UINT16_MAX)
        tell(&far, advert(++id, MIB));
    assert_in_range(trader_advert_count(trader), 5000, UINT16_MAX - 1);
    tell(&far, advert(1, GIB));
    assert_int_equal(tell(&far, (struct message){.type = MSG_LOOKUP, .bytes = GIB}), 1);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(lookup_returns_the_largest_that_suit),
        TEST(equal_lenders_all_come_first_sometimes),
        TEST(adverts_end_by_time_or_withdrawal_alone),
        TEST(a_lifetime_is_clamped),
        TEST(a_restarted_lender_replaces_itself),
        TEST(addresses_suit_the_asker),
        TEST(a_full_table_still_takes_refreshes),
        TEST(a_lender_with_the_askers_old_room_comes_first),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
