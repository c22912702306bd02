#include "common/settings.h"
#include "proto/control.h"
#include "tests/unit/scratch_dir.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

static struct targets {
    const char *traders, *key;
    uint64_t size_bytes, count;
    bool swap;
    char name[NAME_BYTES];
} got;

static struct problem problem;

static const struct setting table[] = {
    {"traders", SETTING_ADDRESSES, &got.traders, .required = true},
    {"key", SETTING_PATH, &got.key, .help = ""},
    {"size", SETTING_SIZE, &got.size_bytes, .min = MIB, .max = 8 * GIB},
    {"count", SETTING_COUNT, &got.count, .min = 1},
    {"swap", SETTING_FLAG, &got.swap, .help = ""},
    {"name", SETTING_NAME, got.name, .help = ""},
    {0},
};

/* Parses a file that holds `text`, and `options`, which are separated by spaces. */
static int parse(const char *text, const char *options)
{
    static const struct program program = {"rpclient", .section = "rpclient", .settings = table};
    char words[256], *rest = NULL, *argv[16] = {"rpclient", "--config", "conf"};
    int argc = 3;

    got = (struct targets){0};
    scratch_dir_write("conf", text, 0644);
    snprintf(words, sizeof(words), "%s", options);
    for (char *word = strtok_r(words, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
        argv[argc++] = word;
    return settings_parse(&program, argc, argv, &problem);
}

static void assert_parses(const char *text, const char *options)
{
    if (parse(text, options) != SETTINGS_RUN)
        fail_msg("%s", problem.text);
}

static void assert_refused(const char *text, const char *options, const char *message)
{
    assert_true(parse(text, options) < 0);
    assert_mentions(problem.text, message);
}

static void options_beat_the_section_which_beats_the_top(void **state)
{
    const char *text = "traders = a\nsize = 1G\n[rpclient]\nsize = 2G\nswap = yes\n";

    (void)state;
    assert_parses(text, "");
    assert_int_equal(got.size_bytes, 2 * GIB);
    assert_true(got.swap);
    assert_parses(text, "--size 4G --size=3G --no-swap");
    assert_int_equal(got.size_bytes, 3 * GIB);
    assert_false(got.swap);
    assert_parses(text, "--swap no");
    assert_false(got.swap);
    assert_parses("", "--swap --traders b,c:1");
    assert_true(got.swap);
    assert_string_equal(got.traders, "b,c:1");
}

static void bad_options_are_named(void **state)
{
    (void)state;
    assert_refused("", "--szie=1G", "unknown option --szie; did you mean --size?");
    assert_refused("", "--trade a", "unknown option --trade; did you mean --traders?");
    assert_refused("", "-size 1G", "did you mean --size?");
    assert_refused("", "--no-size", "unknown option --no-size");
    assert_refused("", "-", "unknown option -;");
    assert_refused("", "--size", "--size needs a value");
    assert_refused("", "--size --swap", "--size needs a value");
    assert_refused("", "--size=", "--size: the value is empty");
    assert_refused("", "--size -1", "--size: '-1' is not a size");
    assert_refused("", "--size 4", "the least is 1 MiB");
    assert_refused("", "--size 9G", "the most is 8 GiB");
    assert_refused("", "--traders a:99999", "--traders: ");
    assert_refused("", "--traders ,", "--traders: ");
    assert_refused("", "stray", "unexpected argument 'stray'");
    assert_refused("", "", "--traders ADDR,... is required");
    assert_refused("", "--config absent", "cannot read the settings file absent");
    assert_refused("", "--config .", "cannot read the settings file .");
}

static void help_works_beside_a_broken_file(void **state)
{
    (void)state;
    assert_int_equal(parse("broken", "--size 1G --help"), SETTINGS_HELP);
    assert_int_equal(got.size_bytes, 0);
    assert_int_equal(parse("broken", "--version"), SETTINGS_VERSION);
}

static void files_read_the_same_however_they_were_saved(void **state)
{
    static const char *const texts[] = {
        "traders=a,[::1]:7\nkey=/k#1\n[rpclient]\nsize=1536M\nname=x ; y",
        ("\xef\xbb\xbf# note\r\nTraders = \"a, [::1]:7\"  # two\r\nKEY = /k#1 \t\r\n\r\n"
         "[ RPClient ] ; ours\r\n  size = 1.5 gb\r\n\tname = 'x' \r\n"),
        "traders = 'a',  # first\n    [::1]:7\n  key: '/k#1'\n  [rpclient]\nsize=1.5g\nname=x\n",
        "# note\rtraders =\xc2\xa0'a', [::1]:7\rkey=/k#1\rsize=1.5\xc2\xa0G\rname=x\r",
        "key=/k#1\ntraders =\n a\n # b\n [::1]:7,\n [rpclient]\nsize=1.5g\nname=x\n",
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        assert_parses(texts[i], "");
        assert_string_equal(got.traders, "a,[::1]:7");
        assert_string_equal(got.key, "/k#1");
        assert_string_equal(got.name, "x");
        assert_int_equal(got.size_bytes, 1536 * MIB);
    }
    assert_parses("traders=a\nname = \"rack #2\" # quoted", "");
    assert_string_equal(got.name, "rack #2");
}

static void long_lines_are_read_whole(void **state)
{
    char list[4096] = "first", text[3 * sizeof(list)];

    (void)state;
    for (int i = 0; i < 60; i++)
        snprintf(list + strlen(list), 64, ",trader-%d.a-rather-long-domain.example:7440", i);
    snprintf(text, sizeof(text), "# %s\ntraders = %s\nsize = 1G\n", list, list);
    assert_parses(text, "");
    assert_string_equal(got.traders, list);
    assert_int_equal(got.size_bytes, GIB);
}

static void keys_of_other_programs_are_left_alone(void **state)
{
    (void)state;
    assert_parses("traders = a\nlend-max = 1G\n[rpsrvd]\nname = other\nslip = 1\n", "");
    assert_string_equal(got.name, "");
}

static void appended_lines_are_not_passed_over(void **state)
{
    (void)state;
    assert_parses("[rpsrvd]\npoll = 1s\ntraders = a\ntraders = b\n", "");
    assert_string_equal(got.traders, "b");
    assert_parses("traders = a\n[rpsrvd]\ntraders = b\n", "");
    assert_string_equal(got.traders, "a");
    assert_parses("[rpsrvd]\ntraders = b\n[rpclient]\ntraders = a\n", "");
    assert_string_equal(got.traders, "a");
    assert_refused("traders = a\n[rptrader]\nsize = 1G\n", "",
                   "conf:3: 'size' is not a key of [rptrader]; move it to [rpclient]");
}

static void counts_are_whole_numbers(void **state)
{
    (void)state;
    assert_parses("traders = a", "--count 12");
    assert_int_equal(got.count, 12);
    assert_refused("", "--count 0", "the least is 1");
    assert_refused("", "--count -1", "not a whole number");
    assert_refused("", "--count 1.5", "not a whole number");
    assert_refused("", "--count 99999999999999999999", "too large");
}

static void faults_in_the_file_name_the_line_and_the_fix(void **state)
{
    (void)state;
    assert_refused("\ntrader = a\n", "", "conf:2: unknown key 'trader'; did you mean 'traders'?");
    assert_refused("lendmax = 1G", "", "did you mean 'lend-max'?");
    assert_refused("[rpclient]\npoll = 1s", "",
                   "conf:2: 'poll' is not a key of [rpclient]; move it to [rpsrvd]");
    assert_refused("[client]\nsize = 1G", "", "conf:2: 'size' is in the unknown section [client]");
    assert_refused("traders = a,\n b,\n c\nsize = big\nslip = 1", "", "conf:4: size: 'big' is not");
    assert_refused("traders = a,\n b:0x\nsize = 1G\n", "", "conf:1: traders: ");
    assert_refused("name = \"x\n", "", "conf:1: name: the value must end with its closing \"");
    assert_refused("size = 1G\nswap\nslip = 1\n", "", "conf:2: expected 'key = value'");
    assert_refused("[rpclient\n", "", "conf:1: expected");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(options_beat_the_section_which_beats_the_top),
        cmocka_unit_test(bad_options_are_named),
        cmocka_unit_test(help_works_beside_a_broken_file),
        cmocka_unit_test(files_read_the_same_however_they_were_saved),
        cmocka_unit_test(long_lines_are_read_whole),
        cmocka_unit_test(keys_of_other_programs_are_left_alone),
        cmocka_unit_test(appended_lines_are_not_passed_over),
        cmocka_unit_test(counts_are_whole_numbers),
        cmocka_unit_test(faults_in_the_file_name_the_line_and_the_fix),
    };

    return cmocka_run_group_tests(tests, scratch_dir_enter, scratch_dir_leave);
}
