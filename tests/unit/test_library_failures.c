/* librpswap with bad arguments, failing servers, rival regions, forks, and few privileges. */
#include "tests/unit/region_rig.h"
#include "tests/unit/scratch_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <libnbd.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

static void *unused;

static int try_map(const char *uri)
{
    return rpswap_map(uri, MIB, MIB, NULL, &unused);
}

/* 512 pages, of which the first half are only on the export. */
static void map_half_out(void)
{
    region_rig_map(512, 512, "fifo");
    region_rig_write(0, 512);
    region_rig_evict(0, 256);
}

/* Reads or writes a page behind the library's back. */
static void use_export(size_t page, uint8_t bytes[PAGE_BYTES], bool writes)
{
    struct nbd_handle *nbd = nbd_create();

    assert_int_equal(nbd_connect_uri(nbd, RIG_URI), 0);
    assert_int_equal(writes ? nbd_pwrite(nbd, bytes, PAGE_BYTES, page * PAGE_BYTES, 0)
                            : nbd_pread(nbd, bytes, PAGE_BYTES, page * PAGE_BYTES, 0),
                     0);
    nbd_close(nbd);
}

static void a_bad_map_names_its_cause(void **state)
{
    (void)state;
    assert_refused(try_map(NULL), -EINVAL, "nbd_uri is NULL");
    assert_refused(try_map("swap"), -EINVAL, "cannot connect to 'swap'");
    assert_refused(try_map("nbd+unix:///?socket=gone"), -ENOENT, "socket=gone");
    assert_refused(rpswap_map(RIG_URI, MIB, MIB, NULL, NULL), -EINVAL, "address is NULL");
    assert_refused(rpswap_map(RIG_URI, 0, MIB, NULL, &unused), -EINVAL, "0 bytes");
    assert_refused(rpswap_map(RIG_URI, SIZE_MAX, MIB, NULL, &unused), -EINVAL, "8 TiB");
    assert_refused(rpswap_map(RIG_URI, MIB, 65535, NULL, &unused), -EINVAL, "64 KiB");
    assert_refused(rpswap_map(RIG_URI, MIB, MIB, "best", &unused), -EINVAL, "no policy 'best'");
    assert_refused(rpswap_map(RIG_URI, 16 * MIB + 1, MIB, NULL, &unused), -ENOSPC,
                   "has 16777216 bytes");
    scratch_dir_write(RIG_WRITES_FAIL, "", 0644);
    assert_refused(try_map(RIG_URI), -EIO, "cannot write to the export");
    setenv("RPSWAP_TIMEOUT_MS", "5s", 1);
    assert_refused(try_map(RIG_URI), -EINVAL, "RPSWAP_TIMEOUT_MS is '5s'");
    assert_null(unused);
}

static void a_bad_call_changes_nothing(void **state)
{
    (void)state;
    map_half_out();
    assert_refused(rpswap_unmap(NULL), -EINVAL, "no region");
    assert_refused(rpswap_unmap(region_rig_page(1)), -EINVAL, "starts at");
    assert_refused(rpswap_pin(&unused, 1), -EINVAL, "in no region");
    assert_refused(rpswap_pin(region_rig_page(511), PAGE_BYTES + 1), -EINVAL, "past the end");
    assert_refused(rpswap_unpin(region_rig_page(1), SIZE_MAX), -EINVAL, "past the end");
    assert_refused(rpswap_advise(region_rig.base, 1, 9), -EINVAL, "no advice 9");
    assert_refused(rpswap_resize(region_rig.base, 0), -EINVAL, "64 KiB");
    assert_refused(rpswap_get_counters(region_rig.base, NULL, 8), -EINVAL, "NULL");
    assert_int_equal(rpswap_pin(region_rig.base + 1, 0), 0);
    assert_int_equal(region_rig_counters().pinned_bytes, 0);
    region_rig_check(0, 512);
}

static void unmapping_leaves_the_export_empty(void **state)
{
    uint8_t zeros[PAGE_BYTES] = {0}, bytes[PAGE_BYTES];

    (void)state;
    map_half_out();
    use_export(7, bytes, false);
    assert_int_equal(bytes[0], 8);
    assert_int_equal(region_rig_unmap(), 0);
    use_export(7, bytes, false);
    assert_memory_equal(bytes, zeros, PAGE_BYTES);
    use_export(RIG_EXPORT_PAGES - 1, bytes, false);
    assert_memory_equal(bytes, zeros, PAGE_BYTES);
}

static void an_export_has_one_region_by_any_name(void **state)
{
    (void)state;
    map_half_out();
    assert_refused(try_map(RIG_URI), -EBUSY, "another region");
    assert_refused(try_map(RIG_OTHER_URI), -EBUSY, "another region");
    region_rig_check(0, 512);
    assert_int_equal(region_rig_unmap(), 0);
    region_rig_map(16, 16, NULL);
}

static void regions_on_two_exports_keep_apart(void **state)
{
    uint8_t *other;

    (void)state;
    map_half_out();
    assert_int_equal(unlink("nbd") | unlink("pid"), 0);

    pid_t other_server = region_rig_serve();

    assert_int_equal(rpswap_map(RIG_URI, 2 * MIB, MIB / 8, "mru", (void **)&other), 0);
    memset(other, 0xa5, 2 * MIB);
    for (size_t page = 0; page < 512; page++) {
        region_rig_check(page, 1);
        assert_int_equal(other[page * PAGE_BYTES], 0xa5);
    }
    region_rig_evict(0, 512);
    assert_int_equal(rpswap_unmap(other), 0);
    assert_int_equal(kill(other_server, SIGKILL), 0);
    assert_int_equal(waitpid(other_server, NULL, 0), other_server);
    region_rig_check(0, 512);
}

static void a_dead_program_leaves_its_export_free_and_unread(void **state)
{
    (void)state;
    assert_int_equal(region_rig_in_child(map_half_out), 0);
    assert_int_equal(region_rig_in_child(map_half_out), 0);
    assert_int_equal(rpswap_map(RIG_OTHER_URI, MIB, MIB, NULL, (void **)&region_rig.base), 0);
    assert_int_equal(region_rig_read(7), 0);
}

static void a_region_that_is_ousted_leaves_the_export_alone(void **state)
{
    uint8_t bytes[PAGE_BYTES];

    (void)state;
    map_half_out();
    /* The region may write its mark over the rival's before it has seen that. */
    for (size_t page = 8; page < 255 && rpswap_pin(region_rig_page(page), 1) == 0; page++) {
        use_export(RIG_EXPORT_PAGES - 1, (uint8_t[PAGE_BYTES]){"rpswapmkrival"}, true);
        usleep(50000);
    }
    assert_mentions(rpswap_error(), "another program has taken it over");
    assert_true(region_rig_is_lost(255));
    assert_refused(region_rig_unmap(), -EBUSY, "not trimmed");
    use_export(7, bytes, false);
    assert_int_equal(bytes[0], 8);
}

static void a_changed_page_gives_sigbus_and_its_neighbours_do_not(void **state)
{
    (void)state;
    map_half_out();
    use_export(100, (uint8_t[PAGE_BYTES]){0}, true);
    assert_refused(rpswap_pin(region_rig_page(90), 20 * PAGE_BYTES), -EIO, "page 100");
    assert_int_equal(region_rig_counters().pinned_bytes, 0);
    for (size_t page = 0; page < 512; page++)
        assert_int_equal(region_rig_is_lost(page), page == 100);
    assert_true(region_rig_is_lost(100));
    assert_int_equal(region_rig_counters().pages_lost, 1);
}

static void a_failed_read_costs_only_a_page_that_was_touched(void **state)
{
    (void)state;
    map_half_out();
    scratch_dir_write(RIG_READS_FAIL, "", 0644);
    region_rig_advise(0, 64, RPSWAP_WILL_NEED);
    assert_refused(rpswap_pin(region_rig_page(64), 8 * PAGE_BYTES), -EIO, "cannot be read");
    assert_true(region_rig_is_lost(200));
    assert_int_equal(unlink(RIG_READS_FAIL), 0);
    region_rig_check(0, 200);
}

static void refused_writes_lose_nothing(void **state)
{
    (void)state;
    region_rig_be_impatient();
    map_half_out();
    scratch_dir_write(RIG_WRITES_FAIL, "", 0644);
    assert_int_equal(rpswap_resize(region_rig.base, 384 * PAGE_BYTES), 0);
    region_rig_check(0, 512); /* the clean pages make room for each other */
    assert_refused(rpswap_resize(region_rig.base, 16 * PAGE_BYTES), -ETIMEDOUT, "refusing writes");
    assert_true(region_rig_counters().write_errors > 0);
    assert_int_equal(region_rig_resident(256, 256), 256);
    assert_int_equal(unlink(RIG_WRITES_FAIL), 0);
    region_rig_await_resident(256, 128, 0);
    region_rig_check(0, 512);
}

static void without_its_server_a_region_keeps_what_is_resident(void **state)
{
    (void)state;
    map_half_out();
    region_rig_kill_server();
    assert_true(region_rig_is_lost(0));
    assert_refused(rpswap_resize(region_rig.base, 16 * PAGE_BYTES), -ENOTCONN, "export is gone");
    assert_true(region_rig_is_lost(100));
    region_rig_write(256, 256);
    region_rig_check(256, 256);
    assert_refused(region_rig_unmap(), -ENOTCONN, "freed, but not trimmed");
}

static void a_silent_server_costs_only_the_page_that_was_awaited(void **state)
{
    (void)state;
    region_rig_be_impatient();
    map_half_out();
    assert_int_equal(kill(region_rig.server, SIGSTOP), 0);
    assert_int_equal(waitpid(region_rig.server, NULL, WUNTRACED), region_rig.server);
    assert_true(region_rig_is_lost(255));
    assert_refused(rpswap_pin(region_rig.base, 1), -ETIMEDOUT, "not answered");
    assert_refused(try_map(RIG_OTHER_URI), -ETIMEDOUT, "does not answer");
    assert_int_equal(kill(region_rig.server, SIGCONT), 0);
    region_rig_check(0, 255);
    assert_true(region_rig_is_lost(255));
}

static void touch_parents_region(void)
{
    assert_refused(rpswap_unmap(region_rig.base), -EINVAL, "no region");
    assert_true(mmap(region_rig.base, PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) !=
                region_rig.base);
    assert_int_equal(setrlimit(RLIMIT_CORE, &(struct rlimit){0}), 0);
    region_rig_read(0);
}

static void a_forked_child_has_no_region(void **state)
{
    (void)state;
    map_half_out();

    int status = region_rig_in_child(touch_parents_region);

    assert_true(WIFSIGNALED(status));
    assert_int_equal(WTERMSIG(status), SIGSEGV);
    region_rig_check(0, 512);
}

static volatile sig_atomic_t pages_touched;

static void touch_next_page(int number)
{
    (void)number;
    (void)*(volatile uint8_t *)&region_rig.base[3 * (size_t)pages_touched * PAGE_BYTES];
    pages_touched++;
}

static void check_alarms_are_unblocked(void)
{
    sigset_t blocked;

    assert_int_equal(sigprocmask(SIG_BLOCK, NULL, &blocked), 0);
    assert_false(sigismember(&blocked, SIGALRM));
}

static void fork_under_alarms(void)
{
    map_half_out();
    assert_true(signal(SIGALRM, touch_next_page) != SIG_ERR);
    for (int round = 0; round < 8; round++) {
        struct itimerval once = {.it_value.tv_usec = 20 << round};

        assert_int_equal(setitimer(ITIMER_REAL, &once, NULL), 0);
        assert_int_equal(region_rig_in_child(check_alarms_are_unblocked), 0);
        while (pages_touched == round)
            usleep(1000);
    }
}

static void a_signal_handler_may_fault_during_a_fork(void **state)
{
    (void)state;
    assert_int_equal(region_rig_in_child(fork_under_alarms), 0);
}

/* Returns 0 if a system call has put the right word in a pipe, and another has put it back. */
static int pass_through_pipe(size_t page)
{
    int ends[2];

    assert_int_equal(pipe(ends), 0);

    int error =
        write(ends[1], region_rig_page(page), 8) < 0 || read(ends[0], region_rig_page(page), 8) < 0
            ? -errno
            : 0;

    close(ends[0]);
    close(ends[1]);
    region_rig_check(page, 1);
    return error;
}

static void make_system_calls_as_nobody(void)
{
    region_rig_become_nobody();
    map_half_out();

    /* Some systems let anybody catch the kernel's faults. */
    bool catches = syscall(SYS_userfaultfd, 0) >= 0 || access("/dev/userfaultfd", W_OK) == 0;

    assert_int_equal(pass_through_pipe(7), catches ? 0 : -EFAULT); /* absent */
    assert_int_equal(pass_through_pipe(7), catches ? 0 : -EFAULT); /* clean */
    assert_int_equal(rpswap_pin(region_rig_page(7), 2 * PAGE_BYTES), 0);
    assert_int_equal(pass_through_pipe(7), 0);
    assert_int_equal(pass_through_pipe(8), 0);
}

static void system_calls_work_or_fail_but_never_see_zeros(void **state)
{
    (void)state;
    assert_int_equal(region_rig_in_child(make_system_calls_as_nobody), 0);
    map_half_out();
    assert_int_equal(pass_through_pipe(7), 0);
}

/* It refuses the system call, as a container's profile does. */
static void map_without_userfaultfd(void)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_userfaultfd, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    assert_int_equal(
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ARRAY_LEN(code), code}), 0);
    region_rig_become_nobody();
    assert_refused(try_map(RIG_URI), -EPERM, "seccomp");
}

static void map_over_file_limit(void)
{
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB / 2, MIB / 2}), 0);
    assert_refused(try_map(RIG_URI), -EFBIG, "ulimit -f");
}

static void map_after_mlockall(void)
{
    assert_int_equal(mlockall(MCL_FUTURE), 0);
    region_rig_map(512, 64, "lru");
    assert_int_equal(region_rig_resident(0, 512), 0);
    region_rig_write(0, 512);
    region_rig_check(0, 512);
}

static void the_limits_of_a_process_are_met_or_named(void **state)
{
    (void)state;
    assert_int_equal(region_rig_in_child(map_without_userfaultfd), 0);
    assert_int_equal(region_rig_in_child(map_over_file_limit), 0);
    assert_int_equal(region_rig_in_child(map_after_mlockall), 0);
}

static void map_without_standard_descriptors(void)
{
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        close(fd);
    map_half_out();
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        assert_int_equal(fcntl(fd, F_GETFD), -1);
    region_rig_check(0, 512);
}

static void closed_standard_descriptors_stay_closed(void **state)
{
    (void)state;
    assert_int_equal(region_rig_in_child(map_without_standard_descriptors), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGION_TEST(a_bad_map_names_its_cause),
        REGION_TEST(a_bad_call_changes_nothing),
        REGION_TEST(unmapping_leaves_the_export_empty),
        REGION_TEST(an_export_has_one_region_by_any_name),
        REGION_TEST(regions_on_two_exports_keep_apart),
        REGION_TEST(a_dead_program_leaves_its_export_free_and_unread),
        REGION_TEST(a_region_that_is_ousted_leaves_the_export_alone),
        REGION_TEST(a_changed_page_gives_sigbus_and_its_neighbours_do_not),
        REGION_TEST(a_failed_read_costs_only_a_page_that_was_touched),
        REGION_TEST(refused_writes_lose_nothing),
        REGION_TEST(without_its_server_a_region_keeps_what_is_resident),
        REGION_TEST(a_silent_server_costs_only_the_page_that_was_awaited),
        REGION_TEST(a_forked_child_has_no_region),
        REGION_TEST(a_signal_handler_may_fault_during_a_fork),
        REGION_TEST(system_calls_work_or_fail_but_never_see_zeros),
        REGION_TEST(the_limits_of_a_process_are_met_or_named),
        REGION_TEST(closed_standard_descriptors_stay_closed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
