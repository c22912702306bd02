#include "common/net/net.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static void reads_every_form_of_address(void **state)
{
    static const struct {
        const char *text, *host;
        uint16_t port;
        bool numeric;
    } cases[] = {
        {"alpha", "alpha", 7, false},
        {"a-1.example.:65535", "a-1.example.", 65535, false},
        {"192.0.2.1", "192.0.2.1", 7, true},
        {"192.0.2.1:80", "192.0.2.1", 80, true},
        {"[2001:db8::1]:80", "2001:db8::1", 80, true},
        {"[::]", "::", 7, true},
        {"2001:db8::1:80", "2001:db8::1:80", 7, true},
    };
    struct endpoint endpoint;
    struct net_error error;

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_int_equal(net_parse(cases[i].text, 7, &endpoint, &error), 0);
        assert_string_equal(endpoint.host, cases[i].host);
        assert_int_equal(endpoint.port, cases[i].port);
        assert_int_equal(endpoint.numeric, cases[i].numeric);
    }
}

static void names_a_bad_address(void **state)
{
    static const char *const cases[] = {
        "",     ":80",    "a:",     "a:65536", "a:-1",      "a:8x",  "a:1:2",        "a b",
        "[::1", "[::1]8", "[::1]:", "[alpha]", "1.2.3.256", "1.2.3", "fe80::1%eth0", "http://a",
    };
    struct endpoint endpoint;
    struct net_error error;

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_int_equal(net_parse(cases[i], 7, &endpoint, &error), -EINVAL);
        assert_non_null(strstr(error.text, cases[i]));
    }
}

static void merges_and_bounds_trader_lists(void **state)
{
    struct endpoint_list list;
    struct net_error error;
    char text[1024] = "";

    (void)state;
    assert_int_equal(net_parse_traders(" a, b:1\tA:7440,,[::1] ", &list, &error), 0);
    assert_int_equal(list.count, 3);
    assert_string_equal(list.at[2].host, "::1");
    assert_int_equal(list.at[2].port, TRADER_PORT);
    assert_int_equal(net_parse_traders(" , ", &list, &error), -EINVAL);
    assert_int_equal(net_parse_traders("a:0", &list, &error), -EINVAL);

    for (int i = 0; i <= TRADERS_MAX; i++) {
        snprintf(text + strlen(text), 16, "t%d,", i);
        assert_int_equal(net_parse_traders(text, &list, &error), i < TRADERS_MAX ? 0 : -EINVAL);
    }
    memset(text, 'a', sizeof(text) - 1);
    assert_int_equal(net_parse_traders(text, &list, &error), -EINVAL);
}

static void unmaps_ipv4(void **state)
{
    const struct addr v4 = {{192, 0, 2, 1}, 80, ADDR_V4};
    union net_sockaddr name;
    struct net_error error;
    struct addr back;

    (void)state;
    assert_int_equal(net_to_sockaddr(&v4, true, &name), sizeof(name.v6));
    assert_true(IN6_IS_ADDR_V4MAPPED(&name.v6.sin6_addr));
    back = net_from_sockaddr(&name.any);
    assert_true(addr_equal(&back, &v4));
    assert_int_equal(net_resolve_listen("[::ffff:192.0.2.1]", 80, &back, &error), 0);
    assert_true(addr_equal(&back, &v4));
}

static void lists_only_addresses_that_are_listened_on(void **state)
{
    const struct addr any = {.port = 80, .family = ADDR_V4}, one = {{127, 0, 0, 9}, 80, ADDR_V4};
    struct addr_list addrs;

    (void)state;
    assert_int_equal(net_host_addrs(&one, &addrs), 0);
    assert_int_equal(addrs.count, 1);
    assert_true(addr_equal(&addrs.at[0], &one));

    assert_int_equal(net_host_addrs(&any, &addrs), 0);
    assert_true(addrs.count > 0);
    for (unsigned i = 0; i < addrs.count; i++) {
        assert_int_equal(addrs.at[i].family, ADDR_V4);
        assert_int_equal(addrs.at[i].port, 80);
        if (i > 0 && addr_is_loopback(&addrs.at[i - 1]))
            assert_true(addr_is_loopback(&addrs.at[i]));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_every_form_of_address),
        cmocka_unit_test(names_a_bad_address),
        cmocka_unit_test(merges_and_bounds_trader_lists),
        cmocka_unit_test(unmaps_ipv4),
        cmocka_unit_test(lists_only_addresses_that_are_listened_on),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
