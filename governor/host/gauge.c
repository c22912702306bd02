#include "governor/host/gauge.h"

#include "governor/host/cgroup_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    INNER_LEVELS = 16,
};

/* For a file that a kernel's options, or a group's place in the tree, may leave out. */
static uint64_t read_or(const char *folder, const char *file, uint64_t fallback)
{
    cgroup_file_read(folder, file, &fallback);
    return fallback;
}

static uint64_t read_limit(const struct gauge *gauge, const char *folder)
{
    uint64_t high = read_or(folder, "memory.high", UNLIMITED);

    return min_u64(claims_original(gauge->claims, folder, KNOB_HIGH, high),
                   read_or(folder, "memory.max", UNLIMITED));
}

static uint64_t read_low(const struct gauge *gauge, const char *folder)
{
    return claims_original(gauge->claims, folder, KNOB_LOW, read_or(folder, "memory.low", 0));
}

static uint64_t read_floor(const char *folder, uint64_t low_bytes)
{
    return max_u64(low_bytes, read_or(folder, "memory.min", 0));
}

static unsigned read_weight(const struct gauge *gauge, const char *folder)
{
    uint64_t weight = read_or(folder, "cpu.weight", DEFAULT_WEIGHT);

    return (unsigned)claims_original(gauge->claims, folder, KNOB_WEIGHT, weight);
}

static uint64_t read_swap_room(const char *folder)
{
    return excess(read_or(folder, "memory.swap.max", UNLIMITED),
                  read_or(folder, "memory.swap.current", 0));
}

static int read_memory(const char *folder, uint64_t swap_room_bytes, struct reading *reading)
{
    uint64_t anonymous = 0, swap_cached = 0, anonymous_refaults = 0;
    uint64_t swapped = read_or(folder, "memory.swap.current", 0);
    uint64_t own_room_bytes = excess(read_or(folder, "memory.swap.max", UNLIMITED), swapped);
    const struct procfile_term terms[] = {
        {"anon", &anonymous},
        {"shmem", &anonymous},
        {"swapcached", &swap_cached},
        {"unevictable", &reading->pinned_bytes},
        {"kernel_stack", &reading->pinned_bytes},
        {"pagetables", &reading->pinned_bytes},
        {"slab_unreclaimable", &reading->pinned_bytes},
        {"workingset_refault_anon", &anonymous_refaults},
        {"workingset_refault_file", &reading->file_refaults},
        {"pgsteal", &reading->evictions},
        {0},
    };
    const struct procfile_term events[] = {
        {"high", &reading->limit_hits}, {"max", &reading->limit_hits}, {0}};
    int error = cgroup_file_read(folder, "memory.current", &reading->resident_bytes);

    if (!error)
        error = cgroup_file_add_up(folder, "memory.stat", terms);
    cgroup_file_add_up(folder, "memory.events", events);
    reading->swapped_bytes = excess(swapped, swap_cached);
    reading->refaults = anonymous_refaults + reading->file_refaults;
    reading->pinned_bytes += excess(anonymous, min_u64(swap_room_bytes, own_room_bytes));
    return error;
}

static int read_times(const char *folder, struct reading *reading)
{
    uint64_t cpu_us = 0, user_us = 0;
    const struct procfile_term terms[] = {{"usage_usec", &cpu_us}, {"user_usec", &user_us}, {0}};
    int error = cgroup_file_add_up(folder, "cpu.stat", terms);

    reading->cpu_ns = cpu_us * MICROSECOND;
    reading->user_ns = user_us * MICROSECOND;
    /* A child may have its own PSI off, and is then judged by its faults alone. */
    cgroup_file_read_stall(folder, "memory.pressure", &reading->stall_ns);
    cgroup_file_read_stall(folder, "cpu.pressure", &reading->queued_ns);
    return error;
}

static bool find_child(char folder[PATH_MAX], const char *parent, const struct dirent *entry)
{
    return entry->d_type == DT_DIR && strcmp(entry->d_name, ".") != 0 &&
           strcmp(entry->d_name, "..") != 0 &&
           snprintf(folder, PATH_MAX, "%s/%s", parent, entry->d_name) < PATH_MAX;
}

// NOLINTNEXTLINE(misc-no-recursion): `levels` bounds it
static uint64_t read_inner_floor(const struct gauge *gauge, const char *parent, unsigned levels)
{
    DIR *children = levels > 0 ? opendir(parent) : NULL;
    char folder[PATH_MAX];
    uint64_t sum = 0;

    if (!children)
        return 0;
    for (const struct dirent *entry; (entry = readdir(children));)
        if (find_child(folder, parent, entry))
            sum += min_u64(UNLIMITED - sum, max_u64(read_floor(folder, read_low(gauge, folder)),
                                                    read_inner_floor(gauge, folder, levels - 1)));
    closedir(children);
    return sum;
}

static int observe(const struct gauge *gauge, uint64_t swap_room_bytes, struct governor *governor,
                   const struct dirent *entry)
{
    struct reading reading = {.id = entry->d_ino};
    char folder[PATH_MAX];

    if (!find_child(folder, gauge->folder, entry))
        return 0;

    int error = read_memory(folder, swap_room_bytes, &reading);

    if (!error)
        error = read_times(folder, &reading);
    if (error)
        return error == -ENOENT || error == -ENODEV ? 0 : error;
    reading.limit_bytes = read_limit(gauge, folder);
    reading.low_bytes = read_low(gauge, folder);
    reading.floor_bytes = read_floor(folder, reading.low_bytes);
    if (governor->config.offload)
        reading.inner_floor_bytes = read_inner_floor(gauge, folder, INNER_LEVELS);
    reading.weight = read_weight(gauge, folder);
    return governor_observe(governor, entry->d_name, &reading);
}

int gauge_pulse(const struct gauge *gauge, struct pulse *pulse)
{
    const struct procfile_term terms[] = {{"workingset_refault_anon", &pulse->refaults},
                                          {"workingset_refault_file", &pulse->refaults},
                                          {0}};

    *pulse = (struct pulse){0};

    int error = cgroup_file_read_stall(gauge->folder, "memory.pressure", &pulse->stall_ns);

    return error ? error : cgroup_file_add_up(gauge->folder, "memory.stat", terms);
}

int gauge_children(const struct gauge *gauge, uint64_t swap_room_bytes, struct governor *governor)
{
    DIR *children = opendir(gauge->folder);
    const struct dirent *entry;
    int error = 0;

    if (!children)
        return -errno;
    while (!error && (entry = readdir(children)))
        error = observe(gauge, swap_room_bytes, governor, entry);
    closedir(children);
    return error;
}

/* The last figure of "protection: (0, 2991, 15877, 15877)", which is the greatest. */
static uint64_t parse_protection(const char *line)
{
    const char *last = strrchr(line, ' ');

    return last ? strtoull(last, NULL, 10) : 0;
}

/*
 * The pages that the kernel keeps free, which are each zone's high watermark and protection, and
 * the free pages on the processors' own lists, which MemFree leaves out.
 */
static int read_zones(const char *proc, uint64_t *reserve_pages, uint64_t *listed_pages)
{
    uint64_t boost = 0, high = 0, managed = 0, count;
    struct procfile_reader reader;
    struct procfile file = {0};
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/zoneinfo", proc);

    int error = procfile_start(&reader, &file, AT_FDCWD, path);

    for (const char *line; !error && (line = procfile_line(&reader));) {
        line += strspn(line, " ");
        procfile_field(line, "boost", &boost);
        procfile_field(line, "high", &high);
        procfile_field(line, "managed", &managed);
        if (procfile_field(line, "count:", &count))
            *listed_pages += count;
        if (strncmp(line, "protection:", strlen("protection:")) == 0)
            *reserve_pages += min_u64(excess(high, boost) + parse_protection(line), managed);
    }
    procfile_close(&file);
    return error;
}

/* The cached files that no program maps. */
static uint64_t read_cache(const char *folder)
{
    uint64_t files = 0, mapped = 0;
    const struct procfile_term terms[] = {
        {"active_file", &files}, {"inactive_file", &files}, {"file_mapped", &mapped}, {0}};

    cgroup_file_add_up(folder, "memory.stat", terms);
    return excess(files, mapped);
}

/*
 * What the group can expect to win of the cache around it. Some of that may be in use, so it counts
 * on half, and on half of the rest once it has that.
 */
static uint64_t winnable_bytes(uint64_t whole_cache_bytes, uint64_t own_cache_bytes)
{
    return excess(whole_cache_bytes, own_cache_bytes) / 2;
}

static int read_host(const char *proc, uint64_t own_cache_bytes, struct surroundings *surroundings)
{
    uint64_t free_kib = 0, files_kib = 0, mapped_kib = 0, swap_kib = 0, swap_free_kib = 0;
    uint64_t reserve_pages = 0, listed_pages = 0, page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
    const struct procfile_term terms[] = {
        {"MemFree:", &free_kib},
        {"Active(file):", &files_kib},
        {"Inactive(file):", &files_kib},
        {"Mapped:", &mapped_kib},
        {"SwapTotal:", &swap_kib},
        {"SwapFree:", &swap_free_kib},
        {0},
    };
    int error = cgroup_file_add_up(proc, "meminfo", terms);

    if (!error)
        error = read_zones(proc, &reserve_pages, &listed_pages);

    uint64_t spare_bytes = free_kib * KIB + listed_pages * page_bytes +
                           winnable_bytes(excess(files_kib, mapped_kib) * KIB, own_cache_bytes);

    surroundings->swap_bytes = swap_kib * KIB;
    surroundings->swap_free_bytes = swap_free_kib * KIB;
    surroundings->confines.outer_bytes =
        excess(surroundings->confines.resident_bytes + spare_bytes, reserve_pages * page_bytes);
    return error;
}

static void heed_ancestors(const struct gauge *gauge, uint64_t own_cache_bytes,
                           struct surroundings *surroundings)
{
    struct confines *confines = &surroundings->confines;
    char folder[PATH_MAX], *slash;
    uint64_t resident_bytes;

    snprintf(folder, sizeof(folder), "%s", gauge->folder);
    while ((slash = strrchr(folder, '/'))) {
        *slash = '\0';
        if (cgroup_file_read(folder, "memory.current", &resident_bytes) < 0)
            return;
        surroundings->swap_room_bytes =
            min_u64(surroundings->swap_room_bytes, read_swap_room(folder));

        uint64_t others_bytes =
            excess(resident_bytes,
                   confines->resident_bytes + winnable_bytes(read_cache(folder), own_cache_bytes));

        confines->outer_bytes =
            min_u64(confines->outer_bytes, excess(read_limit(gauge, folder), others_bytes));
    }
}

/* The root of the hierarchy has neither a size nor a limit, but it has figures. */
static int read_confines(const struct gauge *gauge, struct confines *confines)
{
    const struct procfile_term terms[] = {
        {"anon", &confines->resident_bytes}, {"file", &confines->resident_bytes}, {0}};

    confines->limit_bytes = read_limit(gauge, gauge->folder);
    confines->low_bytes = read_low(gauge, gauge->folder);
    confines->floor_bytes = read_floor(gauge->folder, confines->low_bytes);
    confines->can_fence =
        cgroup_file_read(gauge->folder, "memory.current", &confines->resident_bytes) == 0;
    return confines->can_fence ? 0 : cgroup_file_add_up(gauge->folder, "memory.stat", terms);
}

int gauge_surroundings(const struct gauge *gauge, struct surroundings *surroundings)
{
    *surroundings = (struct surroundings){
        .has_weights = cgroup_file_lists(gauge->folder, "cgroup.subtree_control", "cpu")};

    uint64_t own_cache_bytes = read_cache(gauge->folder);
    int error = read_confines(gauge, &surroundings->confines);

    if (!error)
        error = read_host(gauge->proc, own_cache_bytes, surroundings);
    surroundings->swap_room_bytes =
        min_u64(surroundings->swap_free_bytes, read_swap_room(gauge->folder));
    if (!error)
        heed_ancestors(gauge, own_cache_bytes, surroundings);
    return error;
}
