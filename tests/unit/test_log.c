#include "common/os/log.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static int real_stderr;
static FILE *output;

static int capture_stderr(void **state)
{
    int ends[2];

    (void)state;
    alarm(60); /* ends a wait that would never end */
    real_stderr = dup(STDERR_FILENO);
    if (pipe(ends) < 0 || dup2(ends[1], STDERR_FILENO) < 0)
        return -1;
    close(ends[1]);
    output = fdopen(ends[0], "r");
    return output ? 0 : -1;
}

static int restore_stderr(void **state)
{
    (void)state;
    log_flush();
    dup2(real_stderr, STDERR_FILENO);
    close(real_stderr);
    return fclose(output);
}

static const char *next_line(void)
{
    static char line[1024];

    assert_non_null(fgets(line, sizeof(line), output));
    return line;
}

static void lines_are_filtered_and_made_plain(void **state)
{
    (void)state;
    log_debug("unseen");
    log_info("a\nb\033[0m\xff");
    assert_string_equal(next_line(), "test: a?b?[0m?\n");
}

static void the_journal_gets_levels(void **state)
{
    struct stat status;
    char stream[48];

    (void)state;
    assert_int_equal(fstat(STDERR_FILENO, &status), 0);
    snprintf(stream, sizeof(stream), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    setenv("JOURNAL_STREAM", stream, 1);
    log_error("bad");
    assert_string_equal(next_line(), "<3>bad\n");
    unsetenv("JOURNAL_STREAM");
}

static void a_stuck_reader_costs_lines_that_are_counted(void **state)
{
    const unsigned long total = 5000; /* far more than the pipe and the ring hold */
    unsigned long written = 0, dropped = 0;

    (void)state;
    for (unsigned long i = 0; i < total; i++)
        log_info("%500lu", i);
    while (written + dropped < total) {
        const char *note = strstr(next_line(), "dropped ");

        if (note)
            dropped += strtoul(note + strlen("dropped "), NULL, 10);
        else
            written++;
    }
    assert_int_equal(written + dropped, total);
    assert_true(written > 0 && dropped > 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, capture_stderr, restore_stderr)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(lines_are_filtered_and_made_plain),
        TEST(the_journal_gets_levels),
        TEST(a_stuck_reader_costs_lines_that_are_counted),
    };

    log_set_program("test");
    return log_start() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
