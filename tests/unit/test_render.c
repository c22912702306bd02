#include "rpctl/status/render.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

static void assert_renders(const char *json, const char *expected)
{
    json_t *status = json_loads(json, 0, NULL);
    char text[1024] = "";
    FILE *out = fmemopen(text, sizeof(text), "w");

    assert_non_null(status);
    render_status(out, status, false);
    fclose(out);
    json_decref(status);
    assert_string_equal(text, expected);
}

static void health_comes_first_and_figures_have_units(void **state)
{
    (void)state;
    assert_renders("{\"role\": \"client\", \"name\": \"busy\", \"size_bytes\": 1610612736,"
                   " \"used_bytes\": 0, \"reads\": 0, \"read_errors\": 1, \"lost_pages\": 0,"
                   " \"lenders\": [{\"name\": \"idle\", \"round_trip_ns\": 48000,"
                   " \"connected\": false, \"retransmissions\": 2}],"
                   " \"health\": \"failed\", \"cause\": \"idle restarted\"}",
                   "client: busy\n"
                   "  health: failed\n"
                   "  cause: idle restarted\n"
                   "  used: 0 B of 1.5 GiB\n"
                   "  errors: 1 failed read\n"
                   "\n"
                   "  lender: idle\n"
                   "    state: disconnected\n"
                   "    link: round trip 48 us, 2 retransmissions\n");
}

static void new_fields_show_unless_zero(void **state)
{
    (void)state;
    assert_renders("{\"role\": \"client\", \"name\": \"c\", \"odd\": 0,"
                   " \"novel\": {\"hits\": 3, \"misses\": 0, \"size_bytes\": 2048}}",
                   "client: c\n"
                   "  novel: hits 3, size 2 KiB\n");
}

static void long_lines_wrap(void **state)
{
    (void)state;
    assert_renders("{\"role\": \"client\", \"name\": \"c\", \"cause\": \"lender far-away at"
                   " [2001:db8:1111:2222:3333:4444:5555:6666]:7441: it has gone silent\"}",
                   "client: c\n"
                   "  cause: lender far-away at [2001:db8:1111:2222:3333:4444:5555:6666]:7441: it\n"
                   "      has gone silent\n");
}

static void names_cannot_command_the_terminal(void **state)
{
    (void)state;
    assert_renders("{\"name\": \"a\\u001b[2J\\nb\", \"x\\u009b\": 1}", "daemon: a?[2J?b\n"
                                                                       "  x?\?: 1\n");
}

static void a_long_list_is_a_table_with_trouble_first(void **state)
{
    (void)state;
    assert_renders(
        "{\"role\": \"client\", \"name\": \"c\", \"lenders\": ["
        " {\"name\": \"a\", \"state\": \"live\", \"leased_bytes\": 2048, \"round_trip_ns\": 48000,"
        "  \"datagrams_sent\": 7, \"retransmissions\": 0},"
        " {\"name\": \"b.with.a.long.name.example\", \"state\": \"live\"},"
        " {\"name\": \"d\", \"state\": \"live\"}, {\"name\": \"e\", \"state\": \"live\"},"
        " {\"name\": \"f\", \"state\": \"silent\", \"trouble\": \"gone\", \"address\": \"x:1\"}]}",
        "client: c\n"
        "  lenders: 4 live, 1 silent\n"
        "\n"
        "  LENDER               STATE            LEASED ROUND TRIP  DATAGRAMS     RESENT\n"
        "  f                    silent                -          -          -          -\n"
        "    trouble: gone, at x:1\n"
        "  a                    live              2 KiB      48 us          7          0\n"
        "  b.with.a.long.name.example\n"
        "                       live                  -          -          -          -\n"
        "  d                    live                  -          -          -          -\n"
        "  e                    live                  -          -          -          -\n");
}

static void a_default_domain_is_left_out(void **state)
{
    (void)state;
    assert_renders("{\"role\": \"client\", \"name\": \"c\", \"mode\": \"remote\","
                   " \"domain\": \"0e1d2c3b-4a59-6877-8695-a4b3c2d1e0f9\"}",
                   "client: c\n"
                   "  mode: remote\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(health_comes_first_and_figures_have_units),
        cmocka_unit_test(new_fields_show_unless_zero),
        cmocka_unit_test(long_lines_wrap),
        cmocka_unit_test(a_long_list_is_a_table_with_trouble_first),
        cmocka_unit_test(a_default_domain_is_left_out),
        cmocka_unit_test(names_cannot_command_the_terminal),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
