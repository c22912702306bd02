#include "rpctl/render.h"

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
                   " \"lenders\": [{\"name\": \"idle\", \"round_trip_ns\": 48000}],"
                   " \"latency_ns\": {\"p50\": 2000, \"p99\": 3000000}, \"health\": \"failed\","
                   " \"cause\": \"idle restarted\"}",
                   "client: busy\n"
                   "  health: failed\n"
                   "  cause: idle restarted\n"
                   "  size: 1.5 GiB\n"
                   "  latency: p50 2 us, p99 3 ms\n"
                   "\n"
                   "  lender: idle\n"
                   "    round trip: 48 us\n");
}

static void names_cannot_command_the_terminal(void **state)
{
    (void)state;
    assert_renders("{\"name\": \"a\\u001b[2J\\nb\", \"x\\u009b\": []}", "daemon: a?[2J?b\n"
                                                                        "  x?\?: none\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(health_comes_first_and_figures_have_units),
        cmocka_unit_test(names_cannot_command_the_terminal),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
