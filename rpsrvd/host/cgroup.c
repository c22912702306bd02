#include "rpsrvd/host/cgroup.h"

#include "rpsrvd/host/reclaim.h"

#include <fcntl.h>
#include <string.h>

#define UNLIMITED UINT64_MAX

/* A file, and its place among those that are kept open for a folder. */
struct knob {
    unsigned slot;
    const char *name;
};

/* One folder of one controller. */
struct level {
    struct cgroup_controller *controller;
    unsigned index;
};

static const struct knob memory_max = {0, "memory.max"};
static const struct knob memory_high = {1, "memory.high"};
static const struct knob memory_current = {2, "memory.current"};
static const struct knob memory_stat = {3, "memory.stat"};
static const struct knob memory_pressure = {4, "memory.pressure"};
static const struct knob memory_limit_v1 = {0, "memory.limit_in_bytes"};
static const struct knob memory_usage_v1 = {2, "memory.usage_in_bytes"};
static const struct knob memory_kernel_v1 = {1, "memory.kmem.usage_in_bytes"};

static const struct knob cpu_max = {0, "cpu.max"};
static const struct knob cpu_stat = {1, "cpu.stat"};
static const struct knob cpu_quota_v1 = {0, "cpu.cfs_quota_us"};
static const struct knob cpu_period_v1 = {1, "cpu.cfs_period_us"};
static const struct knob cpuacct_usage_v1 = {0, "cpuacct.usage"};

static void close_files(struct cgroup_controller *controller)
{
    for (unsigned index = 0; index < CGROUP_DEPTH_MAX; index++)
        for (unsigned slot = 0; slot < CGROUP_FILES_MAX; slot++)
            procfile_close(&controller->files[index][slot]);
}

/* Returns whether the process has been moved. */
static bool follow(const struct cgroup *cgroup, struct cgroup_controller *controller)
{
    if (!cgroup_path_follow(&controller->path, cgroup->root_fd))
        return false;
    close_files(controller);
    return true;
}

static struct procfile *file_of(struct level level, struct knob knob)
{
    return &level.controller->files[level.index][knob.slot];
}

static int folder_of(struct level level)
{
    return level.controller->path.dir_fds[level.index];
}

static const char *first_line(struct procfile_reader *reader, struct level level, struct knob knob)
{
    if (procfile_start(reader, file_of(level, knob), folder_of(level), knob.name) < 0)
        return NULL;
    return procfile_line(reader);
}

/* The number after `label`, or `otherwise` if there is none, as in "max" and "-1". */
static uint64_t read_field(struct level level, struct knob knob, const char *label,
                           uint64_t otherwise)
{
    struct procfile_reader reader;
    uint64_t value;

    for (const char *line = first_line(&reader, level, knob); line; line = procfile_line(&reader))
        if (procfile_field(line, label, &value))
            return value;
    return otherwise;
}

static uint64_t read_limit(struct level level, struct knob knob)
{
    return read_field(level, knob, "", UNLIMITED);
}

static uint64_t memory_limit_bytes(struct level level)
{
    const struct cgroup_path *path = &level.controller->path;
    uint64_t limit;

    if (!path->v1)
        return min_u64(read_limit(level, memory_max), read_limit(level, memory_high));
    limit = read_limit(level, memory_limit_v1);
    if (level.index + 1 < path->depth)
        return limit;
    /* Only v1 tells of the limits on ancestors that a container hides. */
    return min_u64(limit, read_field(level, memory_stat, "hierarchical_memory_limit", UNLIMITED));
}

static uint64_t memory_usage_bytes(struct level level)
{
    return read_field(level, level.controller->path.v1 ? memory_usage_v1 : memory_current, "", 0);
}

static void limit_to_level(struct level level, uint64_t limit, unsigned slab_percent,
                           struct host_figures *figures)
{
    bool v1 = level.controller->path.v1;
    uint64_t usage = memory_usage_bytes(level), cache = 0, mapped = 0, shared = 0;
    /* The two lists leave out tmpfs and locked pages, which the kernel cannot simply drop. */
    const struct procfile_term terms[] = {
        {v1 ? "total_active_file" : "active_file", &cache},
        {v1 ? "total_inactive_file" : "inactive_file", &cache},
        {v1 ? "total_mapped_file" : "file_mapped", &mapped},
        {v1 ? "total_shmem" : "shmem", &shared},
        {"slab_reclaimable", &cache},
        {0},
    };

    procfile_add_up(file_of(level, memory_stat), folder_of(level), memory_stat.name, terms);
    if (v1)
        cache += read_field(level, memory_kernel_v1, "", 0) * slab_percent / 100;

    uint64_t available = excess(limit, excess(usage, cache));

    figures->total_bytes = min_u64(figures->total_bytes, limit);
    figures->available_bytes = min_u64(figures->available_bytes, available);
    figures->unmapped_bytes =
        min_u64(figures->unmapped_bytes, excess(available, excess(mapped, shared)));
    figures->free_bytes = min_u64(figures->free_bytes, excess(limit, usage));
}

void cgroup_limit_memory(struct cgroup *cgroup, unsigned slab_percent, struct host_figures *figures)
{
    const uint64_t host_bytes = figures->total_bytes;

    follow(cgroup, &cgroup->memory);
    for (unsigned index = 0; index < cgroup->memory.path.depth; index++) {
        struct level level = {&cgroup->memory, index};
        uint64_t limit = memory_limit_bytes(level);

        if (limit < host_bytes)
            limit_to_level(level, limit, slab_percent, figures);
    }
}

static void count_level(struct level level, uint64_t limit, struct reclaim *scope)
{
    bool v1 = level.controller->path.v1;

    /* Further from its limit, what it evicts is for the host's sake, or for a child's limit. */
    if (memory_usage_bytes(level) < limit - limit / 8)
        return;
    scope->total_bytes = limit;
    reclaim_read_pages(scope, v1 ? RECLAIM_CGROUP_V1 : RECLAIM_CGROUP_V2,
                       file_of(level, memory_stat), folder_of(level), memory_stat.name);
    if (!v1)
        scope->stalled_ns = reclaim_read_stall_ns(file_of(level, memory_pressure), folder_of(level),
                                                  memory_pressure.name);
}

void cgroup_count_reclaim(struct cgroup *cgroup, uint64_t host_bytes, struct reclaim *scopes,
                          unsigned count)
{
    unsigned filled = 0;

    follow(cgroup, &cgroup->memory);
    for (unsigned index = 0; index < cgroup->memory.path.depth && filled < count; index++) {
        struct level level = {&cgroup->memory, index};
        uint64_t limit = memory_limit_bytes(level);

        if (limit < host_bytes)
            count_level(level, limit, &scopes[filled++]);
    }
}

static uint64_t cpu_quota_percent(struct level level)
{
    uint64_t quota_us = UNLIMITED, period_us = 0;

    if (level.controller->path.v1) {
        quota_us = read_limit(level, cpu_quota_v1);
        period_us = read_field(level, cpu_period_v1, "", 0);
    } else {
        struct procfile_reader reader;
        const char *line = first_line(&reader, level, cpu_max); /* "QUOTA PERIOD" */

        if (line && procfile_field(line, "", &quota_us))
            procfile_field(line + strcspn(line, " "), "", &period_us);
    }
    return quota_us == UNLIMITED || period_us == 0 ? UNLIMITED : quota_us * 100 / period_us;
}

static uint64_t cpu_used_ns(struct cgroup *cgroup, unsigned index)
{
    struct level level = {&cgroup->cpu, index};

    if (!cgroup->cpu.path.v1)
        return read_field(level, cpu_stat, "usage_usec", 0) * MICROSECOND;

    /* v1 counts in another controller. If that has a tree of another shape, our own must do. */
    level.controller = &cgroup->cpuacct;
    if (strcmp(cgroup->cpuacct.path.name, cgroup->cpu.path.name) != 0)
        level.index = 0;
    return level.index < cgroup->cpuacct.path.depth ? read_field(level, cpuacct_usage_v1, "", 0)
                                                    : 0;
}

uint64_t cgroup_spare_cpu_percent(struct cgroup *cgroup, uint64_t elapsed_ns)
{
    uint64_t spare = UNLIMITED;

    /* After a move, the last readings are of other cgroups. */
    if (follow(cgroup, &cgroup->cpu))
        elapsed_ns = 0;
    if (cgroup->cpu.path.v1 && follow(cgroup, &cgroup->cpuacct))
        elapsed_ns = 0;
    for (unsigned index = 0; index < cgroup->cpu.path.depth; index++) {
        uint64_t quota = cpu_quota_percent((struct level){&cgroup->cpu, index});
        uint64_t used_ns = cpu_used_ns(cgroup, index);
        uint64_t lately_ns = excess(used_ns, cgroup->cpu_used_ns[index]);

        cgroup->cpu_used_ns[index] = used_ns;
        if (quota != UNLIMITED)
            spare = min_u64(spare, excess(quota, elapsed_ns ? lately_ns * 100 / elapsed_ns : 0));
    }
    return spare;
}

int cgroup_open_pressure(const struct cgroup *cgroup, int flags)
{
    struct cgroup_path unified = {0};
    int fd = -1;

    cgroup_path_follow(&unified, cgroup->root_fd);
    if (unified.depth > 0)
        fd = openat(unified.dir_fds[0], memory_pressure.name, flags);
    cgroup_path_close(&unified);
    return fd;
}

void cgroup_open(struct cgroup *cgroup, int root_fd)
{
    *cgroup = (struct cgroup){
        .root_fd = root_fd,
        .memory.path.controller = "memory",
        .cpu.path.controller = "cpu",
        .cpuacct.path.controller = "cpuacct",
    };
}

void cgroup_close(struct cgroup *cgroup)
{
    struct cgroup_controller *all[] = {&cgroup->memory, &cgroup->cpu, &cgroup->cpuacct};

    for (size_t i = 0; i < ARRAY_LEN(all); i++) {
        close_files(all[i]);
        cgroup_path_close(&all[i]->path);
    }
}
