#include "common/settings/settings.h"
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
    uint64_t size_bytes, count, dead_after_ns;
    bool swap;
    char name[NAME_BYTES], domain[NAME_BYTES];
    struct settings_warnings warnings;
} got;

static struct problem problem;
static bool checks_whole_file;

static const struct setting table[] = {
    {"traders", SETTING_ADDRESSES, &got.traders, .required = true},
    {"key", SETTING_PATH, &got.key, .help = ""},
    {"size", SETTING_SIZE, &got.size_bytes, .min = MIB, .max = 8 * GIB},
    {"count", SETTING_COUNT, &got.count, .min = 1},
    {"swap", SETTING_FLAG, &got.swap, .help = ""},
    {"name", SETTING_NAME, got.name, .help = ""},
    {"domain", SETTING_NAME, got.domain, .help = ""},
    {"dead-after", SETTING_TIME, &got.dead_after_ns, .help = ""},
    {0},
};

/* Parses a file that holds `text`, and `options`, which are separated by spaces. */
static int parse(const char *text, const char *options)
{
    const struct program program = {"rpclient", .section = "rpclient", .settings = table,
                                    .checks_whole_file = checks_whole_file,
                                    .warnings = &got.warnings};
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

static void assert_warns(const char *text, const char *options, const char *message)
{
    assert_parses(text, options);
    assert_int_equal(got.warnings.count, 1);
    assert_mentions(got.warnings.at[0].text, message);
}

static void assert_quiet(const char *text, const char *options)
{
    assert_parses(text, options);
    if (got.warnings.count > 0)
        fail_msg("%s", got.warnings.at[0].text);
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

static void a_repeated_key_names_both_lines_and_the_last_wins(void **state)
{
    (void)state;
    assert_warns("traders = a,\n b\n\ntraders = c\n", "",
                 "conf:4: 'traders' is also set on line 1, which is ignored; to use both");
    assert_string_equal(got.traders, "c");
    assert_warns("[rpsrvd]\ntraders = a\ntraders = b\n", "", "conf:3: 'traders' is also set");
    assert_warns("[rpclient]\ndead-after = 1s\n[rpsrvd]\n[RPclient]\nDead_After = 3s\n",
                 "--traders a", "conf:5: 'Dead_After' is also set on line 2");
    assert_int_equal(got.dead_after_ns, 3 * SECOND);
    assert_quiet("traders = a\nname = x\n[rpclient]\nname = y\n[rpsrvd]\nname = z\n",
                 "--name v --name w");
}

static void a_number_without_its_unit_is_doubted(void **state)
{
    (void)state;
    assert_warns("traders = a\nsize = 4194304\n", "",
                 "conf:2: size: '4194304' has no unit, and so counts bytes; write 4194304K if");
    assert_int_equal(got.size_bytes, 4 * MIB);
    assert_warns("traders = a", "--dead-after 500",
                 "--dead-after: '500' has no unit, and so counts seconds; write 500ms if");
    assert_int_equal(got.dead_after_ns, 500 * SECOND);
    assert_quiet("traders = a\nsize = 4194304B\ndead-after = 500s\n", "--count 8192");
    assert_quiet("traders = a\nsize = 1073741824\ndead-after = 0.5\n", "--dead-after 5");
}

static void the_likely_unit_suits_the_key(void **state)
{
    (void)state;
    checks_whole_file = true;
    assert_warns("lend-max = 16", "--traders a", "write 16G if");
    assert_warns("lend-max = 0.5", "--traders a", "write 0.5G if");
    assert_warns("lend-max = 512", "--traders a", "write 512M if");
    assert_warns("[rpsrvd]\nlend-max = 16384", "--traders a", "write 16384M if");
    assert_warns("stretch = 65536", "--traders a", "write 65536K if");
    assert_quiet("lend-max = 0\ncache = 0\nstretch = 4194304\nlease-timeout = 7200", "--traders a");
    checks_whole_file = false;
}

static void a_domain_for_one_daemon_alone_is_doubted(void **state)
{
    (void)state;
    assert_warns("[rpsrvd]\ndomain = r", "--traders a", "conf:2: 'domain' is for [rpsrvd] alone");
    assert_string_equal(got.domain, "");
    assert_warns("[rpclient]\ndomain = r", "--traders a", "conf:2: 'domain' is for [rpclient]");
    assert_warns("domain = q\n[rpclient]\ndomain = r", "--traders a", "conf:3: 'domain' is for");
    assert_warns("[rpclient]\ndomain = q\n[rpsrvd]\ndomain = r", "--traders a", "fail together");
    assert_warns("[rptrader]\ndomain = r", "--traders a", "conf:2: 'domain' has no effect");
    assert_quiet("domain = r", "--traders a");
    assert_quiet("domain = r\n[rpsrvd]\ndomain = r", "--traders a");
    assert_quiet("[rpclient]\ndomain = r\n[rpsrvd]\ndomain = r", "--traders a");
    assert_quiet("[rpsrvd]\ndomain = r", "--traders a --domain r");
}

static void a_path_in_a_legacy_encoding_is_doubted(void **state)
{
    (void)state;
    assert_warns("key = /cl\xe9", "--traders a", "conf:1: key: '/cl?' is not UTF-8");
    assert_string_equal(got.key, "/cl\xe9");
    assert_quiet("key = /cl\xc3\xa9 # cl\xe9", "--traders a");
}

static void a_daemon_does_not_doubt_the_keys_of_another(void **state)
{
    (void)state;
    assert_quiet("lend-max = 16\nlend-max = 17\n[rpsrvd]\nname = x\nname = y", "--traders a");
}

static void too_many_doubts_end_in_a_note(void **state)
{
    char text[512], *end = text;

    (void)state;
    for (int i = 0; i < 2 * SETTINGS_WARNINGS_MAX; i++)
        end = stpcpy(end, "traders = a\n");
    assert_parses(text, "");
    assert_int_equal(got.warnings.count, SETTINGS_WARNINGS_MAX);
    assert_mentions(got.warnings.at[1].text, "conf:3: 'traders' is also set on line 2");
    assert_mentions(got.warnings.at[SETTINGS_WARNINGS_MAX - 1].text, "more settings are in doubt");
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
        cmocka_unit_test(a_repeated_key_names_both_lines_and_the_last_wins),
        cmocka_unit_test(a_number_without_its_unit_is_doubted),
        cmocka_unit_test(the_likely_unit_suits_the_key),
        cmocka_unit_test(a_domain_for_one_daemon_alone_is_doubted),
        cmocka_unit_test(a_path_in_a_legacy_encoding_is_doubted),
        cmocka_unit_test(a_daemon_does_not_doubt_the_keys_of_another),
        cmocka_unit_test(too_many_doubts_end_in_a_note),
    };

    return cmocka_run_group_tests(tests, scratch_dir_enter, scratch_dir_leave);
}
