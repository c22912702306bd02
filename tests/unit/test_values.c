#include "common/settings/values.h"
#include "tests/unit/scratch_dir.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

typedef int reader(const char *text, uint64_t *value, struct problem *problem);

static struct problem problem;

static void assert_reads(reader *read, const char *text, uint64_t expected)
{
    uint64_t value = 0;

    if (read(text, &value, &problem) != 0)
        fail_msg("%s", problem.text);
    assert_int_equal(value, expected);
}

static void assert_refuses(reader *read, const char *text, int error)
{
    uint64_t value = 77;

    assert_int_equal(read(text, &value, &problem), error);
    assert_int_equal(value, 77);
    assert_mentions(problem.text, text);
}

static void sizes_are_binary_however_they_are_spelt(void **state)
{
    static const char *const spellings[] = {"4G", "4g", "4GiB", "4 GB", "4gib", "4096M", "4.0G"};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(spellings); i++)
        assert_reads(value_size, spellings[i], 4 * GIB);
    assert_reads(value_size, "0", 0);
    assert_reads(value_size, "4096", 4096);
    assert_reads(value_size, "1.5g", 1536 * MIB);
    assert_reads(value_size, ".5T", 512 * GIB);
    assert_reads(value_size, "0.9999999999999999999999999999999999999999999K", 1023);
}

static void malformed_sizes_are_refused(void **state)
{
    static const char *const bad[] = {"",   "G",   "-1",  "+1",   "1.",    ".",     "1,5G",
                                      "4X", "4GG", "1e9", "0x10", "4 G B", "1.2.3", "nan"};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_refuses(value_size, bad[i], -EINVAL);
}

static void numbers_never_wrap(void **state)
{
    (void)state;
    assert_reads(value_size, "9223372036854775807", INT64_MAX);
    assert_refuses(value_size, "9223372036854775808", -ERANGE);
    assert_refuses(value_size, "18446744073709551617", -ERANGE);
    assert_refuses(value_size, "16777216T", -ERANGE);
    assert_refuses(value_size, "340282366920938463463374607431768211457T", -ERANGE);
    assert_refuses(value_time, "213504d", -ERANGE);
}

static void times_and_percents(void **state)
{
    (void)state;
    assert_reads(value_time, "250ms", 250 * MILLISECOND);
    assert_reads(value_time, "0.1 S", 100 * MILLISECOND);
    assert_reads(value_time, "10", 10 * SECOND);
    assert_reads(value_time, "1.5h", 5400 * SECOND);
    assert_refuses(value_time, "10G", -EINVAL);
    assert_reads(value_percent, "90", 90);
    assert_reads(value_percent, "100 %", 100);
    assert_refuses(value_percent, "101", -ERANGE);
    assert_refuses(value_percent, "0.9", -EINVAL);
}

static void flags_and_choices(void **state)
{
    static const char *const modes[] = {"remote", "remote-mirror", NULL};
    unsigned mode = 0;
    bool flag = false;

    (void)state;
    assert_int_equal(value_flag("Yes", &flag, &problem), 0);
    assert_true(flag);
    assert_int_equal(value_flag("off", &flag, &problem), 0);
    assert_false(flag);
    assert_int_equal(value_flag("maybe", &flag, &problem), -EINVAL);
    assert_int_equal(value_choice("Remote_Mirror", modes, &mode, &problem), 0);
    assert_int_equal(mode, 1);
    assert_int_equal(value_choice("rem", modes, &mode, &problem), -EINVAL);
    assert_mentions(problem.text, "remote, remote-mirror");
}

static void names_fit_and_are_printable(void **state)
{
    char name[NAME_BYTES], text[NAME_BYTES + 1] = "";

    (void)state;
    memset(text, 'x', NAME_BYTES);
    assert_int_equal(value_name(text, name, &problem), -EINVAL);
    assert_int_equal(value_name(text + 1, name, &problem), 0);
    assert_string_equal(name, text + 1);
    assert_int_equal(value_name("", name, &problem), -EINVAL);
    assert_int_equal(value_name("a\033[2J", name, &problem), -EINVAL);
    assert_int_equal(value_name("caf\xc3\xa9", name, &problem), -EINVAL);
}

static const char *nearest(const char *typed)
{
    static const char *const words[] = {"key", "size", "traders", "lend-max", "max-threshold"};
    struct guess guess = {.typed = typed};

    for (size_t i = 0; i < ARRAY_LEN(words); i++)
        guess_offer(&guess, words[i]);
    return guess.best ? guess.best : "nothing";
}

static void guesses_are_near_or_absent(void **state)
{
    (void)state;
    assert_string_equal(nearest("szie"), "size");
    assert_string_equal(nearest("trader"), "traders");
    assert_string_equal(nearest("LendMax"), "lend-max");
    assert_string_equal(nearest("threshold"), "max-threshold");
    assert_string_equal(nearest("key-file"), "key");
    assert_string_equal(nearest("frobnicate"), "nothing");
    assert_string_equal(nearest(""), "nothing");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_binary_however_they_are_spelt),
        cmocka_unit_test(malformed_sizes_are_refused),
        cmocka_unit_test(numbers_never_wrap),
        cmocka_unit_test(times_and_percents),
        cmocka_unit_test(flags_and_choices),
        cmocka_unit_test(names_fit_and_are_printable),
        cmocka_unit_test(guesses_are_near_or_absent),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
