/* The host's figures, from made-up /proc and /sys trees. */
#include "rpsrvd/host/host.h"
#include "tests/unit/scratch_dir.h"

#include <errno.h>
#include <event2/event.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define V2_MOUNT "30 1 0:2 / /sys/v2 rw shared:4 - cgroup2 none rw\n"
#define V1_MOUNTS                                                                                  \
    "31 1 0:3 / /sys/cpuset rw - cgroup none rw,cpuset\n"                                          \
    "32 1 0:4 / /sys/cpu rw - cgroup none rw,cpu\n"                                                \
    "33 1 0:5 / /sys/acct rw - cgroup none rw,cpuacct\n"                                           \
    "34 1 0:6 / /sys/memory rw - cgroup none rw,memory\n"

static struct host host;
static int our_cpu;

/* Rewrites a file in place, as the kernel would, and makes its folders. */
static PRINTF_LIKE(2, 3) void put(const char *path, const char *format, ...)
{
    char folder[PATH_MAX];
    va_list arguments;
    FILE *file;

    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        snprintf(folder, sizeof(folder), "%.*s", (int)(slash - path), path);
        mkdir(folder, 0700);
    }
    file = fopen(path, "w");
    assert_non_null(file);
    va_start(arguments, format);
    vfprintf(file, format, arguments);
    va_end(arguments);
    assert_int_equal(fclose(file), 0);
}

static void put_mib(const char *path, unsigned mib)
{
    put(path, "%u\n", mib << 20);
}

static void put_available(unsigned mib)
{
    put("proc/meminfo", "MemTotal:  1024000 kB\nMemFree: 1 kB\nMemAvailable: %u kB\n", mib << 10);
}

/* Beside our CPU is an idle one that we may not use. Times are in hundredths of a second. */
static void put_cpu(long busy, long idle)
{
    long rate = sysconf(_SC_CLK_TCK);

    put("proc/stat", "cpu  9 9 9 9\ncpu%d %ld 0 0 %ld 7 0 0 0 %ld 0\ncpu%d 0 0 0 %ld\nintr 1\n",
        our_cpu, busy * rate / 100, idle * rate / 100, busy, our_cpu + 1, busy + idle);
}

static void open_host(const char *membership, const char *mounts)
{
    struct problem problem;

    put("proc/self/cgroup", "%s", membership);
    /* A container's overlay mount can outgrow any buffer. */
    put("proc/self/mountinfo", "1 1 0:1 / / rw - overlay none %09000d\n%s", 0, mounts);
    assert_int_equal(host_open_at(&host, ".", &problem), 0);
}

static struct host_figures measure(void)
{
    struct host_figures figures;

    host.meter.measure(&host.meter, &figures);
    return figures;
}

/* Evictions, refaults and restores are in pages. */
static void expect_reclaim(unsigned scope, unsigned total_mib, uint64_t evicted, uint64_t refaulted,
                           uint64_t restored, uint64_t stalled_us)
{
    const uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
    struct reclaim scopes[RECLAIM_SCOPES] = {0};

    host.meter.count_reclaim(&host.meter, scopes);
    assert_int_equal(scopes[scope].total_bytes, total_mib * MIB);
    assert_int_equal(scopes[scope].evicted_bytes, evicted * page_bytes);
    assert_int_equal(scopes[scope].refaulted_bytes, refaulted * page_bytes);
    assert_int_equal(scopes[scope].restored_bytes, restored * page_bytes);
    assert_int_equal(scopes[scope].stalled_ns, stalled_us * MICROSECOND);
}

static void expect_mib(unsigned total, unsigned available)
{
    struct host_figures figures = measure();

    assert_int_equal(figures.total_bytes, total * MIB);
    assert_int_equal(figures.available_bytes, available * MIB);
}

static unsigned spare_after(long busy, long idle)
{
    put_cpu(busy, idle);
    return host.meter.spare_cpu_percent(&host.meter);
}

static int set_up(void **state)
{
    cpu_set_t one;

    our_cpu = sched_getcpu();
    CPU_ZERO(&one);
    CPU_SET((size_t)our_cpu, &one);
    if (sched_setaffinity(0, sizeof(one), &one) < 0 || scratch_dir_enter(state) < 0)
        return -1;
    put_available(800);
    put_cpu(1000, 1000);
    return 0;
}

static int tear_down(void **state)
{
    host_close(&host);
    return scratch_dir_leave(state);
}

static void without_cgroups_the_host_counts(void **state)
{
    struct problem problem;

    (void)state;
    open_host("", "");
    expect_mib(1000, 800);
    put("proc/meminfo", "MemTotal: 1024000 kB\n");
    expect_mib(1000, 0);
    host_close(&host);
    assert_int_equal(host_open_at(&host, ".", &problem), -ENODATA);
    assert_mentions(problem.text, "MemAvailable");
}

static void the_tightest_v2_limit_counts_as_limits_come_and_go(void **state)
{
    (void)state;
    put("sys/v2/a/memory.max", "max\n");
    put_mib("sys/v2/a/memory.current", 450);
    put_mib("sys/v2/a/b/memory.current", 100);
    put("sys/v2/a/b/memory.stat", "file 99999999\ninactive_file %u\nactive_file %u\n", 20U << 20,
        10U << 20);
    open_host("0::/a/b\n", V2_MOUNT);
    expect_mib(1000, 800);
    put_mib("sys/v2/a/b/memory.max", 300);
    expect_mib(300, 230);
    put_mib("sys/v2/a/b/memory.high", 200);
    expect_mib(200, 130);
    put_mib("sys/v2/a/memory.max", 500);
    expect_mib(200, 50);
    put_available(20);
    expect_mib(200, 20);
    put_mib("sys/v2/a/b/memory.high", 60);
    expect_mib(60, 0);
    put("sys/v2/a/b/memory.high", "max\n");
    expect_mib(300, 20);
}

static void a_move_to_another_cgroup_is_followed(void **state)
{
    (void)state;
    put_mib("sys/v2/a/memory.max", 100);
    put_mib("sys/v2/b:c/memory.max", 200);
    open_host("0::/a\n", V2_MOUNT);
    expect_mib(100, 100);
    put("proc/self/cgroup", "0::/b:c\n");
    expect_mib(200, 200);
}

static void a_namespace_has_its_limit_at_the_root(void **state)
{
    (void)state;
    put_mib("sys/memory.max", 1);
    put_mib("sys/v2/memory.max", 100);
    put_mib("sys/v2/memory.current", 40);
    open_host("0::/\n", V2_MOUNT);
    expect_mib(100, 60);
}

static void a_hybrid_takes_memory_from_v1(void **state)
{
    (void)state;
    put_mib("sys/v2/x/memory.max", 1);
    put("sys/memory/a/b/memory.limit_in_bytes", "9223372036854771712\n");
    put_mib("sys/memory/a/memory.limit_in_bytes", 400);
    put_mib("sys/memory/a/memory.usage_in_bytes", 300);
    put("sys/memory/a/memory.stat", "active_file 4096\ntotal_active_file %u\n", 50U << 20);
    open_host("4:memory:/a/b\n0::/x\n", V2_MOUNT V1_MOUNTS);
    expect_mib(400, 150);
}

static void a_v1_container_sees_the_limit_of_a_hidden_ancestor(void **state)
{
    (void)state;
    put_mib("sys/my memory/memory.limit_in_bytes", 400);
    put_mib("sys/my memory/memory.usage_in_bytes", 30);
    put("sys/my memory/memory.stat", "hierarchical_memory_limit %u\n", 100U << 20);
    open_host("4:blkio,memory:/box/ab\n",
              "8 1 0:6 /box/a /sys rw - cgroup none rw,blkio,memory\n"
              "9 1 0:6 /box/ab /sys/my\\040memory rw - cgroup none rw,blkio,memory\n");
    expect_mib(100, 70);
}

static void a_cgroups_reclaimable_slab_is_available(void **state)
{
    (void)state;
    put_mib("sys/v2/a/memory.max", 100);
    put_mib("sys/v2/a/memory.current", 90);
    put("sys/v2/a/memory.stat", "slab_reclaimable %u\nslab_unreclaimable %u\nslab %u\n", 40U << 20,
        5U << 20, 45U << 20);
    open_host("0::/a\n", V2_MOUNT);
    expect_mib(100, 50);
}

static void v1_kernel_memory_is_as_reclaimable_as_the_hosts(void **state)
{
    (void)state;
    put("proc/meminfo", "MemTotal: 1024000 kB\nMemAvailable: 819200 kB\nSReclaimable: 75000 kB\n"
                        "SUnreclaim: 15000 kB\nKernelStack: 4000 kB\nPageTables: 6000 kB\n");
    put_mib("sys/memory/a/memory.limit_in_bytes", 100);
    put_mib("sys/memory/a/memory.usage_in_bytes", 90);
    put_mib("sys/memory/a/memory.kmem.usage_in_bytes", 40);
    open_host("4:memory:/a\n", V1_MOUNTS);
    expect_mib(100, 40);
}

static void put_arc(unsigned size_mib, unsigned least_mib)
{
    put("proc/spl/kstat/zfs/arcstats",
        "9 1 0x01 147 39984 5 6\nname      type data\nc         4    7\nc_min     4    %u\n"
        "c_max     4    9\nsize      4    %u\ndata_size 4    8\n",
        least_mib << 20, size_mib << 20);
}

static void the_arc_above_its_minimum_is_available(void **state)
{
    (void)state;
    put_available(100);
    put("sys/v2/memory.max", "max\n");
    open_host("0::/\n", V2_MOUNT);
    put_arc(500, 30);
    expect_mib(1000, 570);
    put_arc(20, 30);
    expect_mib(1000, 100);
    put_arc(2000, 30);
    expect_mib(1000, 1000);
    put_mib("sys/v2/memory.max", 200);
    put_mib("sys/v2/memory.current", 150);
    expect_mib(200, 50);
}

static void mapped_files_and_free_memory_are_told_apart(void **state)
{
    (void)state;
    put("proc/meminfo", "MemTotal: 1024000 kB\nMemFree: 102400 kB\nMemAvailable: 819200 kB\n"
                        "Mapped: 307200 kB\nShmem: 102400 kB\nShmemHugePages: 9 kB\n");
    put("sys/v2/memory.max", "max\n");
    open_host("0::/\n", V2_MOUNT);
    assert_int_equal(measure().unmapped_bytes, 600 * MIB);
    assert_int_equal(measure().free_bytes, 100 * MIB);
    put_mib("sys/v2/memory.max", 200);
    put_mib("sys/v2/memory.current", 190);
    put("sys/v2/memory.stat", "file_mapped %u\nactive_file %u\n", 70U << 20, 100U << 20);
    assert_int_equal(measure().unmapped_bytes, 40 * MIB);
    assert_int_equal(measure().free_bytes, 10 * MIB);
}

static void the_commit_limit_counts_only_where_it_is_enforced(void **state)
{
    (void)state;
    put("proc/meminfo", "MemTotal: 1024000 kB\nMemAvailable: 819200 kB\n"
                        "CommitLimit: 512000 kB\nCommitted_AS: 102400 kB\n");
    put("proc/sys/vm/admin_reserve_kbytes", "8192\n");
    put("proc/sys/vm/user_reserve_kbytes", "30720\n");
    put("proc/sys/vm/overcommit_memory", "0\n");
    open_host("", "");
    assert_int_equal(measure().commit_limit_bytes, 0);
    put("proc/sys/vm/overcommit_memory", "2\n");
    assert_int_equal(measure().commit_limit_bytes, 500 * MIB);
    assert_int_equal(measure().commit_left_bytes, 362 * MIB);
    assert_int_equal(measure().commit_reserve_bytes, 38 * MIB);
}

static void the_hosts_reclaim_is_counted_with_or_without_psi(void **state)
{
    (void)state;
    put("proc/vmstat", "workingset_refault_anon 1\nworkingset_refault_file 20\n"
                       "workingset_restore_anon 3\nworkingset_restore_file 4\npgsteal_kswapd 500\n"
                       "pgsteal_direct 60\npgsteal_file 9999\n");
    open_host("", "");
    expect_reclaim(RECLAIM_SCOPE_HOST, 1000, 560, 21, 7, 0);
    put("proc/pressure/memory", "some avg10=1.00 avg60=2.00 avg300=3.00 total=777\n"
                                "full avg10=1.00 avg60=2.00 avg300=3.00 total=555\n");
    expect_reclaim(RECLAIM_SCOPE_HOST, 1000, 560, 21, 7, 777);
    expect_reclaim(1, 0, 0, 0, 0, 0);
}

static void a_v2_cgroups_reclaim_is_counted_near_its_limit(void **state)
{
    (void)state;
    put_mib("sys/v2/a/memory.max", 400);
    put_mib("sys/v2/a/memory.current", 390);
    put("sys/v2/a/memory.stat",
        "workingset_refault_file 20\nworkingset_restore_file 4\npgsteal 50\npgsteal_direct 45\n");
    put("sys/v2/a/memory.pressure", "some avg10=1.00 avg60=2.00 avg300=3.00 total=777\n");
    put_mib("sys/v2/a/b/c/memory.high", 100);
    put_mib("sys/v2/a/b/c/memory.current", 80);
    put("sys/v2/a/b/c/memory.stat", "pgsteal 30\n");
    open_host("0::/a/b/c\n", V2_MOUNT);
    expect_reclaim(1, 0, 0, 0, 0, 0);
    expect_reclaim(2, 400, 50, 20, 4, 777);
}

static void a_v1_cgroups_reclaim_is_counted_with_its_childrens(void **state)
{
    (void)state;
    put_mib("sys/memory/a/memory.limit_in_bytes", 100);
    put_mib("sys/memory/a/memory.usage_in_bytes", 100);
    put("sys/memory/a/memory.stat", "pgpgout 1\nworkingset_refault_file 2\ntotal_pgpgout 50\n"
                                    "total_workingset_refault_file 20\n");
    open_host("4:memory:/a\n", V1_MOUNTS);
    expect_reclaim(1, 100, 50, 20, 0, 0);
}

static void spare_cpu_is_the_idle_share_of_a_long_enough_interval(void **state)
{
    (void)state;
    open_host("", "");
    assert_int_equal(spare_after(1000, 1000), 100);
    assert_int_equal(spare_after(1002, 1000), 100);
    assert_int_equal(spare_after(1075, 1025), 25);
    assert_int_equal(spare_after(1075, 1026), 25);
    assert_int_equal(spare_after(1175, 1024), 0); /* iowait can run backwards */
}

static void a_v2_quota_caps_spare_cpu(void **state)
{
    (void)state;
    put("sys/v2/a/cpu.max", "25000 50000\n");
    put("sys/v2/a/cpu.stat", "usage_usec 7000000\n");
    put("sys/v2/a/b/cpu.max", "max 100000\n");
    open_host("0::/a/b\n", V2_MOUNT);
    assert_int_equal(spare_after(1000, 1000), 50);
    put("sys/v2/a/cpu.stat", "usage_usec 7200000\n");
    assert_int_equal(spare_after(1020, 1080), 30);
    assert_int_equal(spare_after(1110, 1090), 10);
}

static void a_v1_quota_caps_spare_cpu(void **state)
{
    (void)state;
    put("sys/cpu/a/cpu.cfs_quota_us", "-1\n");
    put("sys/cpu/a/cpu.cfs_period_us", "100000\n");
    put("sys/acct/a/cpuacct.usage", "5000000000\n");
    open_host("3:cpuset:/\n2:cpuacct:/a\n1:cpu:/a\n", V1_MOUNTS);
    assert_int_equal(spare_after(1000, 1000), 100);
    put("sys/cpu/a/cpu.cfs_quota_us", "40000\n");
    put("sys/acct/a/cpuacct.usage", "5100000000\n");
    assert_int_equal(spare_after(1010, 1090), 30);
}

static void never_pressed(void *user)
{
    (void)user;
    fail_msg("there is no pressure");
}

static void a_kernel_without_triggers_is_no_error(void **state)
{
    struct event_base *base = event_base_new();

    (void)state;
    put("sys/v2/memory.pressure", "\n");
    open_host("0::/\n", V2_MOUNT);
    assert_int_equal(host_watch_pressure(&host, base, never_pressed, NULL), 0);
    assert_int_equal(event_base_loop(base, EVLOOP_NONBLOCK), 0);
    host_close(&host);
    assert_int_equal(event_base_get_num_events(base, EVENT_BASE_COUNT_ADDED), 0);
    event_base_free(base);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(without_cgroups_the_host_counts),
        TEST(the_tightest_v2_limit_counts_as_limits_come_and_go),
        TEST(a_move_to_another_cgroup_is_followed),
        TEST(a_namespace_has_its_limit_at_the_root),
        TEST(a_hybrid_takes_memory_from_v1),
        TEST(a_v1_container_sees_the_limit_of_a_hidden_ancestor),
        TEST(a_cgroups_reclaimable_slab_is_available),
        TEST(v1_kernel_memory_is_as_reclaimable_as_the_hosts),
        TEST(the_arc_above_its_minimum_is_available),
        TEST(mapped_files_and_free_memory_are_told_apart),
        TEST(the_commit_limit_counts_only_where_it_is_enforced),
        TEST(the_hosts_reclaim_is_counted_with_or_without_psi),
        TEST(a_v2_cgroups_reclaim_is_counted_near_its_limit),
        TEST(a_v1_cgroups_reclaim_is_counted_with_its_childrens),
        TEST(spare_cpu_is_the_idle_share_of_a_long_enough_interval),
        TEST(a_v2_quota_caps_spare_cpu),
        TEST(a_v1_quota_caps_spare_cpu),
        TEST(a_kernel_without_triggers_is_no_error),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
