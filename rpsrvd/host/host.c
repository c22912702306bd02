#include "rpsrvd/host/host.h"

#include "rpsrvd/host/reclaim.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    INTERVAL_MIN_TICKS = 50, /* for each CPU, so that rounding costs 2% of it at most */
};

/* The columns of a CPU's line in /proc/stat. Those for guests, which follow, repeat user time. */
enum {
    COLUMN_IDLE = 3,
    COLUMN_IOWAIT = 4,
    COLUMN_COUNT = 8,
};

enum {
    OVERCOMMIT_NEVER = 2,
};

static const char *const paths[HOST_FILE_COUNT] = {
    [HOST_MEMINFO] = "proc/meminfo",
    [HOST_STAT] = "proc/stat",
    [HOST_VMSTAT] = "proc/vmstat",
    [HOST_STALLS] = "proc/pressure/memory",
    [HOST_ARCSTATS] = "proc/spl/kstat/zfs/arcstats",
    [HOST_OVERCOMMIT] = "proc/sys/vm/overcommit_memory",
    [HOST_ADMIN_RESERVE] = "proc/sys/vm/admin_reserve_kbytes",
    [HOST_USER_RESERVE] = "proc/sys/vm/user_reserve_kbytes",
};

/* All in KiB. */
struct meminfo {
    uint64_t total, available, free, mapped, shared;
    uint64_t reclaimable_slab, other_kernel;
    uint64_t commit_limit, committed;
};

static int start_reading(struct procfile_reader *reader, struct host *host, enum host_file file)
{
    return procfile_start(reader, &host->files[file], host->root_fd, paths[file]);
}

static int add_up(struct host *host, enum host_file file, const struct procfile_term *terms)
{
    return procfile_add_up(&host->files[file], host->root_fd, paths[file], terms);
}

/* Returns 0 if it cannot be read. */
static uint64_t read_sysctl(struct host *host, enum host_file file)
{
    uint64_t value = 0;

    add_up(host, file, (const struct procfile_term[]){{"", &value}, {0}});
    return value;
}

/* Returns 0, -ENODATA if a figure is missing, or another -errno. */
static int read_meminfo(struct host *host, struct meminfo *kib)
{
    const struct procfile_term terms[] = {
        {"MemTotal:", &kib->total},
        {"MemAvailable:", &kib->available},
        {"MemFree:", &kib->free},
        {"Mapped:", &kib->mapped},
        {"Shmem:", &kib->shared},
        {"SReclaimable:", &kib->reclaimable_slab},
        {"SUnreclaim:", &kib->other_kernel},
        {"KernelStack:", &kib->other_kernel},
        {"PageTables:", &kib->other_kernel},
        {"CommitLimit:", &kib->commit_limit},
        {"Committed_AS:", &kib->committed},
        {0},
    };

    *kib = (struct meminfo){0};

    int found = add_up(host, HOST_MEMINFO, terms);

    if (found < 0)
        return found;
    return (found & 3) == 3 && kib->total > 0 ? 0 : -ENODATA; /* the first two are required */
}

/* ZFS shrinks its cache to a minimum when memory is short, but MemAvailable has none of it. */
static uint64_t reclaimable_arc_bytes(struct host *host)
{
    struct procfile_reader reader;
    uint64_t size = 0, least = UINT64_MAX;
    const char *line;

    if (start_reading(&reader, host, HOST_ARCSTATS) < 0)
        return 0;
    /* A line is a name, a type and a value. */
    while ((line = procfile_line(&reader))) {
        if (strncmp(line, "size ", strlen("size ")) == 0)
            procfile_field(strrchr(line, ' '), "", &size);
        else if (strncmp(line, "c_min ", strlen("c_min ")) == 0)
            procfile_field(strrchr(line, ' '), "", &least);
    }
    return excess(size, least);
}

/* The kernel keeps up to two reserves from an ordinary process, so that a user can still log in. */
static void read_commit(struct host *host, const struct meminfo *kib, struct host_figures *figures)
{
    if (read_sysctl(host, HOST_OVERCOMMIT) != OVERCOMMIT_NEVER)
        return;

    uint64_t reserve_kib =
        read_sysctl(host, HOST_ADMIN_RESERVE) + read_sysctl(host, HOST_USER_RESERVE);

    figures->commit_limit_bytes = kib->commit_limit * KIB;
    figures->commit_reserve_bytes = reserve_kib * KIB;
    figures->commit_left_bytes = excess(kib->commit_limit, kib->committed + reserve_kib) * KIB;
}

/* Fails as read_meminfo() does. */
static int read_memory(struct host *host, struct host_figures *figures)
{
    struct meminfo kib;
    int error = read_meminfo(host, &kib);

    if (error)
        return error;

    uint64_t available =
        min_u64(kib.available * KIB + reclaimable_arc_bytes(host), kib.total * KIB);
    uint64_t kernel_kib = max_u64(kib.reclaimable_slab + kib.other_kernel, 1);

    *figures = (struct host_figures){
        .total_bytes = kib.total * KIB,
        .available_bytes = available,
        /* Shared memory counts as mapped, but was never available. */
        .unmapped_bytes = excess(available, excess(kib.mapped, kib.shared) * KIB),
        .free_bytes = min_u64(kib.free * KIB, available),
    };
    host->ram_bytes = figures->total_bytes;
    read_commit(host, &kib, figures);
    cgroup_limit_memory(&host->cgroup, (unsigned)(kib.reclaimable_slab * 100 / kernel_kib),
                        figures);
    host->total_bytes = figures->total_bytes;
    return 0;
}

static void host_measure(struct host_meter *meter, struct host_figures *figures)
{
    struct host *host = container_of(meter, struct host, meter);

    /* The read fails only when the kernel cannot spare a page, so there is nothing to lend. */
    if (read_memory(host, figures) < 0)
        *figures = (struct host_figures){.total_bytes = host->total_bytes};
}

static void host_count_reclaim(struct host_meter *meter, struct reclaim scopes[RECLAIM_SCOPES])
{
    struct host *host = container_of(meter, struct host, meter);
    struct reclaim *whole = &scopes[RECLAIM_SCOPE_HOST];

    whole->total_bytes = host->ram_bytes;
    reclaim_read_pages(whole, RECLAIM_VMSTAT, &host->files[HOST_VMSTAT], host->root_fd,
                       paths[HOST_VMSTAT]);
    whole->stalled_ns =
        reclaim_read_stall_ns(&host->files[HOST_STALLS], host->root_fd, paths[HOST_STALLS]);
    cgroup_count_reclaim(&host->cgroup, host->ram_bytes, whole + 1, RECLAIM_SCOPES - 1);
    for (unsigned i = 1; i < RECLAIM_SCOPES; i++)
        scopes[i].written_bytes = whole->written_bytes;
}

/* `text` is a CPU's number and its columns. */
static void add_cpu(struct cpu_sample *sample, char *text)
{
    size_t cpu = strtoul(text, &text, 10);

    if (CPU_COUNT(&sample->allowed) > 0 && !CPU_ISSET(cpu, &sample->allowed))
        return;
    sample->cpu_count++;
    for (int column = 0; column < COLUMN_COUNT; column++) {
        uint64_t ticks = strtoull(text, &text, 10);

        sample->all_ticks += ticks;
        if (column == COLUMN_IDLE || column == COLUMN_IOWAIT)
            sample->idle_ticks += ticks;
    }
}

/* Returns 0, -ENODATA if no CPU is listed, or another -errno. */
static int read_cpus(struct host *host, struct cpu_sample *sample)
{
    struct procfile_reader reader;
    int error = start_reading(&reader, host, HOST_STAT);
    cpu_set_t allowed;
    char *line;

    *sample = (struct cpu_sample){0};
    if (error)
        return error;
    /* On a host too large for the set, it stays empty, and every CPU counts. */
    if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0)
        sample->allowed = allowed;
    while ((line = procfile_line(&reader)) && strncmp(line, "cpu", 3) == 0)
        if (isdigit((unsigned char)line[3]))
            add_cpu(sample, line + 3);
    return sample->cpu_count > 0 ? 0 : -ENODATA;
}

/* Starts afresh. Only the very first answer is made up: that all is spare. */
static void start_interval(struct host *host, const struct cpu_sample *sample)
{
    uint64_t most = min_u64(100 * sample->cpu_count, cgroup_spare_cpu_percent(&host->cgroup, 0));

    if (host->cpu.cpu_count == 0 || host->spare_cpu_percent > most)
        host->spare_cpu_percent = (unsigned)most;
    host->cpu = *sample;
}

static void end_interval(struct host *host, const struct cpu_sample *sample)
{
    uint64_t ticks = sample->all_ticks - host->cpu.all_ticks;
    uint64_t idle_ticks = min_u64(excess(sample->idle_ticks, host->cpu.idle_ticks), ticks);
    uint64_t elapsed_ns = ticks / sample->cpu_count * (SECOND / (uint64_t)sysconf(_SC_CLK_TCK));

    host->spare_cpu_percent =
        (unsigned)min_u64(idle_ticks * 100 * sample->cpu_count / ticks,
                          cgroup_spare_cpu_percent(&host->cgroup, elapsed_ns));
    host->cpu = *sample;
}

static unsigned host_spare_cpu_percent(struct host_meter *meter)
{
    struct host *host = container_of(meter, struct host, meter);
    struct cpu_sample sample;

    if (read_cpus(host, &sample) < 0)
        return host->spare_cpu_percent;
    if (sample.cpu_count != host->cpu.cpu_count || !CPU_EQUAL(&sample.allowed, &host->cpu.allowed))
        start_interval(host, &sample);
    else if (sample.all_ticks >= host->cpu.all_ticks + INTERVAL_MIN_TICKS * sample.cpu_count)
        end_interval(host, &sample);
    return host->spare_cpu_percent;
}

/* Not the thread's CPU clock, which would cost a system call for each request. */
static uint64_t host_stopwatch_ns(struct host_meter *meter)
{
    struct timespec now;

    (void)meter;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static int check_figures(struct host *host, struct problem *problem)
{
    struct host_figures figures;
    struct cpu_sample sample;
    int error = read_memory(host, &figures);

    if (error == -ENODATA)
        return problem_set(problem, error, "/proc/meminfo lacks MemTotal or MemAvailable");
    if (error)
        return problem_set(problem, error, "cannot read /proc/meminfo: %s", strerror(-error));
    error = read_cpus(host, &sample);
    if (error == -ENODATA)
        return problem_set(problem, error, "/proc/stat lists no CPU that this process may use");
    if (error)
        return problem_set(problem, error, "cannot read /proc/stat: %s", strerror(-error));
    return 0;
}

int host_open_at(struct host *host, const char *root, struct problem *problem)
{
    int error;

    *host = (struct host){
        .meter = {.measure = host_measure,
                  .spare_cpu_percent = host_spare_cpu_percent,
                  .stopwatch_ns = host_stopwatch_ns,
                  .count_reclaim = host_count_reclaim},
        .root_fd = open(root, O_PATH | O_DIRECTORY | O_CLOEXEC),
    };
    if (host->root_fd < 0)
        return problem_set(problem, -errno, "cannot open %s: %s", root, strerror(errno));
    cgroup_open(&host->cgroup, host->root_fd);
    error = check_figures(host, problem);
    if (error)
        host_close(host);
    return error;
}

int host_open(struct host *host, struct problem *problem)
{
    return host_open_at(host, "/", problem);
}

int host_watch_pressure(struct host *host, struct event_base *base, void (*pressed)(void *user),
                        void *user)
{
    return pressure_watch(&host->pressure, &host->cgroup, base, pressed, user);
}

void host_close(struct host *host)
{
    pressure_stop(&host->pressure);
    cgroup_close(&host->cgroup);
    for (unsigned file = 0; file < HOST_FILE_COUNT; file++)
        procfile_close(&host->files[file]);
    close(host->root_fd);
    host->root_fd = -1;
}
