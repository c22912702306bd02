#include "common/os/text.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static char text[64];

#define DECODE(literal) text_decode(literal, sizeof(literal) - 1, text)

static void utf16_is_decoded_in_either_order(void **state)
{
    (void)state;
    assert_int_equal(DECODE("\xff\xfek\0\xe9\0\r\0\n\0"), 0);
    assert_string_equal(text, "k\xc3\xa9\n");
    assert_int_equal(DECODE("\xfe\xff\0k\0\xe9\0\r\0\n"), 0);
    assert_string_equal(text, "k\xc3\xa9\n");
}

static void line_ends_and_spaces_become_plain(void **state)
{
    (void)state;
    assert_int_equal(DECODE("\xef\xbb\xbfw\r\nx\ry\n\xc2\xa0z"), 0);
    assert_string_equal(text, "w\nx\ny\n z");
}

static void other_bytes_are_refused(void **state)
{
    (void)state;
    assert_int_equal(DECODE("k\0\n\0"), -EILSEQ);
    assert_int_equal(DECODE("\xff\xfek\0\n"), -EILSEQ);
    assert_int_equal(DECODE("\xff\xfe\0\0k\0\0\0"), -EILSEQ);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(utf16_is_decoded_in_either_order),
        cmocka_unit_test(line_ends_and_spaces_become_plain),
        cmocka_unit_test(other_bytes_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
