#include "rpsrvd/host.h"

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

/* Returns 0, -ENODATA if a figure is missing, or another -errno. */
static int read_memory(struct host *host, struct host_figures *figures)
{
    struct procfile_reader reader;
    uint64_t total_kib = 0, available_kib = 0;
    int error = procfile_start(&reader, &host->meminfo, host->root_fd, "proc/meminfo");
    const char *line;

    if (error)
        return error;
    while ((line = procfile_line(&reader))) {
        procfile_field(line, "MemTotal:", &total_kib);
        if (procfile_field(line, "MemAvailable:", &available_kib) && total_kib > 0) {
            figures->total_bytes = total_kib * KIB;
            figures->available_bytes = min_u64(available_kib, total_kib) * KIB;
            cgroup_limit_memory(&host->cgroup, figures);
            host->total_bytes = figures->total_bytes;
            return 0;
        }
    }
    return -ENODATA;
}

static void host_measure(struct host_meter *meter, struct host_figures *figures)
{
    struct host *host = container_of(meter, struct host, meter);

    /* The read fails only when the kernel cannot spare a page, so there is nothing to lend. */
    if (read_memory(host, figures) < 0)
        *figures = (struct host_figures){.total_bytes = host->total_bytes};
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
    int error = procfile_start(&reader, &host->stat, host->root_fd, "proc/stat");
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
                  .stopwatch_ns = host_stopwatch_ns},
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
    procfile_close(&host->meminfo);
    procfile_close(&host->stat);
    close(host->root_fd);
    host->root_fd = -1;
}
