#include "tests/unit/region_rig.h"

#include "tests/unit/scratch_dir.h"

#include <setjmp.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

enum {
    NOBODY = 65534,
    POLL_US = 2000,
    POLLS_MAX = 15000,
};

struct region_rig region_rig;

static void pause_once_more(unsigned *polls)
{
    assert_true(++*polls < POLLS_MAX);
    usleep(POLL_US);
}

void region_rig_be_impatient(void)
{
    char text[16];

    snprintf(text, sizeof(text), "%d", RIG_TIMEOUT_MS);
    assert_int_equal(setenv("RPSWAP_TIMEOUT_MS", text, 1), 0);
}

pid_t region_rig_serve(void)
{
    char *command[] = {"nbdkit",
                       "--exit-with-parent",
                       "--log=null",
                       "--threads=1", /* so that it answers in order */
                       "--unix=nbd",
                       "--pidfile=pid",
                       "--filter=error",
                       "memory",
                       "16M",
                       "error-pread-rate=1",
                       "error-pwrite-rate=1",
                       "error-pread-file=reads-fail",
                       "error-pwrite-file=writes-fail",
                       NULL};
    pid_t server;

    assert_int_equal(posix_spawnp(&server, command[0], NULL, NULL, command, environ), 0);
    for (unsigned polls = 0; access("pid", F_OK) < 0;)
        pause_once_more(&polls);
    return server;
}

int region_rig_start(void **state)
{
    assert_int_equal(scratch_dir_enter(state), 0);
    assert_int_equal(unsetenv("RPSWAP_TIMEOUT_MS"), 0);
    region_rig.server = region_rig_serve();
    return chmod(".", 0755) | chmod("nbd", 0666);
}

void region_rig_kill_server(void)
{
    assert_int_equal(kill(region_rig.server, SIGKILL), 0);
    assert_int_equal(waitpid(region_rig.server, NULL, 0), region_rig.server);
    region_rig.server = 0;
}

int region_rig_stop(void **state)
{
    if (region_rig.server)
        region_rig_kill_server();
    if (region_rig.base)
        region_rig_unmap();
    return scratch_dir_leave(state);
}

void region_rig_map(size_t page_count, size_t budget_pages, const char *policy)
{
    void *base;

    if (rpswap_map(RIG_URI, page_count * PAGE_BYTES, budget_pages * PAGE_BYTES, policy, &base) < 0)
        fail_msg("%s", rpswap_error());
    region_rig.base = base;
}

int region_rig_unmap(void)
{
    int error = rpswap_unmap(region_rig.base);

    region_rig.base = NULL;
    return error;
}

struct rpswap_counters region_rig_counters(void)
{
    struct rpswap_counters counters;

    assert_int_equal(rpswap_get_counters(region_rig.base, &counters, sizeof(counters)), 0);
    return counters;
}

void *region_rig_page(size_t page)
{
    return region_rig.base + page * PAGE_BYTES;
}

uint64_t region_rig_read(size_t page)
{
    return *(volatile uint64_t *)region_rig_page(page);
}

void region_rig_write(size_t first, size_t count)
{
    for (size_t page = first; page < first + count; page++)
        *(volatile uint64_t *)region_rig_page(page) = page + 1;
}

void region_rig_check(size_t first, size_t count)
{
    for (size_t page = first; page < first + count; page++)
        assert_int_equal(region_rig_read(page), page + 1);
}

size_t region_rig_resident(size_t first, size_t count)
{
    unsigned char flags[RIG_EXPORT_PAGES];
    size_t resident = 0;

    assert_int_equal(mincore(region_rig_page(first), count * PAGE_BYTES, flags), 0);
    for (size_t i = 0; i < count; i++)
        resident += flags[i] & 1;
    return resident;
}

void region_rig_advise(size_t first, size_t count, enum rpswap_advice advice)
{
    assert_int_equal(rpswap_advise(region_rig_page(first), count * PAGE_BYTES, advice), 0);
}

void region_rig_await_resident(size_t first, size_t count, size_t resident)
{
    for (unsigned polls = 0; region_rig_resident(first, count) != resident;)
        pause_once_more(&polls);
}

void region_rig_evict(size_t first, size_t count)
{
    region_rig_advise(first, count, RPSWAP_DONE_WITH);
    region_rig_await_resident(first, count, 0);
}

static sigjmp_buf after_signal;
static void *volatile signal_address;

static void on_sigbus(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)context;
    signal_address = info->si_addr;
    siglongjmp(after_signal, 1);
}

bool region_rig_is_lost(size_t page)
{
    struct sigaction action = {.sa_sigaction = on_sigbus, .sa_flags = SA_SIGINFO}, before;

    signal_address = NULL;
    sigaction(SIGBUS, &action, &before);
    if (sigsetjmp(after_signal, 1) == 0)
        region_rig_check(page, 1);
    else
        assert_ptr_equal(signal_address, region_rig_page(page));
    sigaction(SIGBUS, &before, NULL);
    return signal_address != NULL;
}

int region_rig_in_child(void (*body)(void))
{
    int status;

    fflush(NULL);

    pid_t child = fork();

    assert_true(child >= 0);
    if (child == 0) {
        setenv("CMOCKA_TEST_ABORT", "1", 1); /* or it would go on to run the other tests */
        signal(SIGSEGV, SIG_DFL);
        signal(SIGBUS, SIG_DFL);
        body();
        _exit(0);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    return status;
}

void region_rig_become_nobody(void)
{
    assert_int_equal(setresgid(NOBODY, NOBODY, NOBODY), 0);
    assert_int_equal(setresuid(NOBODY, NOBODY, NOBODY), 0);
}

void assert_refused(int error, int expected, const char *part)
{
    assert_int_equal(error, expected);
    assert_mentions(rpswap_error(), part);
}
