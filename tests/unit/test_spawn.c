/* Starting a program from a process that serves swap. */
#include "base/base.h"
#include "common/os/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

static pid_t start_shell(char *script, int kept_fd, int errors_fd)
{
    char *argv[] = {"sh", "-c", script, NULL};

    return spawn_program(&(struct spawn){argv[0], true, argv, kept_fd, errors_fd});
}

static int exit_status_of(pid_t pid)
{
    int status = 0;

    assert_true(pid > 0);
    assert_int_equal(waitpid(pid, &status, 0), pid);
    assert_true(WIFEXITED(status));
    return WEXITSTATUS(status);
}

static void the_program_gets_its_two_descriptors(void **state)
{
    char script[64], text[16] = {0};
    int ends[2];

    (void)state;
    assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
    snprintf(script, sizeof(script), "printf kept >&%d; printf ' error' >&2; exit 7", ends[1]);
    assert_int_equal(exit_status_of(start_shell(script, ends[1], ends[1])), 7);
    assert_true(read(ends[0], text, sizeof(text) - 1) > 0);
    assert_string_equal(text, "kept error");
    assert_int_equal(fcntl(ends[1], F_GETFD), FD_CLOEXEC);
}

static void a_failure_gives_its_cause_and_leaves_no_child(void **state)
{
    char *argv[] = {"sh", NULL};

    (void)state;
    assert_int_equal(spawn_program(&(struct spawn){"sh", false, argv, -1, -1}), -ENOENT);
    assert_int_equal(spawn_program(&(struct spawn){"/dev/null", false, argv, -1, -1}), -EACCES);
    assert_int_equal(waitpid(-1, NULL, WNOHANG), -1);
}

/* The limit is far below what this process has, so that any new mapping of its own would fail. */
static void nothing_is_mapped(void **state)
{
    void *volatile ballast = malloc(256 * MIB);
    struct rlimit before;

    (void)state;
    assert_non_null(ballast);
    assert_int_equal(getrlimit(RLIMIT_AS, &before), 0);
    assert_int_equal(setrlimit(RLIMIT_AS, &(struct rlimit){128 * MIB, before.rlim_max}), 0);

    pid_t pid = start_shell("exit 3", -1, -1);

    assert_int_equal(setrlimit(RLIMIT_AS, &before), 0);
    assert_int_equal(exit_status_of(pid), 3);
    free(ballast);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_program_gets_its_two_descriptors),
        cmocka_unit_test(a_failure_gives_its_cause_and_leaves_no_child),
        cmocka_unit_test(nothing_is_mapped),
    };

    return cmocka_run_group_tests_name("spawn", tests, NULL, NULL) != 0;
}
