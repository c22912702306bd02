#include "common/os/protect.h"

#include "common/os/log.h"
#include "common/os/sysfile.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/oom.h>
#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#define RESERVE_PATH "/proc/sys/vm/min_free_kbytes"

/*
 * At most 512 pages are in flight, which is up to 4 MiB of socket buffers, and the NBD socket
 * holds under 1 MiB more. We may use half of the reserve. Where RAM is plentiful, allow for the
 * reserve being split over zones and drawn on by other real-time tasks and by interrupts.
 */
#define RESERVE_MIN_BYTES (16 * MIB)
#define RESERVE_MAX_BYTES (64 * MIB)
#define RESERVE_RAM_SHARE 32

enum {
    HEAP_SPARE_BYTES = 3 << 19,
    STACK_SPARE_BYTES = 256 << 10,
    PAGING_PRIORITY = 1, /* any real-time priority opens the reserve */
};

static int refuse(struct problem *problem, int error, const char *what, const char *cure)
{
    return problem_set(problem, error, "cannot serve swap safely: cannot %s (%s); %s", what,
                       strerror(-error), cure);
}

int protect_thread(struct problem *problem)
{
    struct sched_param priority = {.sched_priority = PAGING_PRIORITY};

    if (prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) < 0)
        return refuse(problem, -errno, "become an I/O flusher",
                      "run as root with CAP_SYS_RESOURCE, on Linux 5.6 or later");
    if (sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &priority) < 0)
        return refuse(problem, -errno, "get real-time scheduling",
                      "run as root with CAP_SYS_NICE, without RestrictRealtime, in a cgroup that "
                      "has a real-time budget");
    return 0;
}

void protect_thread_no_more(void)
{
    prctl(PR_SET_IO_FLUSHER, 0, 0, 0, 0);
    sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){0});
}

static __attribute__((noinline)) void grow_stack(void)
{
    char spare[STACK_SPARE_BYTES];

    explicit_bzero(spare, sizeof(spare));
}

int protect_heap(struct problem *problem)
{
    void *spare = malloc(HEAP_SPARE_BYTES);

    if (!spare)
        return refuse(problem, -ENOMEM, "set memory aside", "free some memory");
    explicit_bzero(spare, HEAP_SPARE_BYTES);
    free(spare);
    return 0;
}

static int lock_memory(struct problem *problem)
{
    grow_stack();
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TRIM_THRESHOLD, -1);
    if (mlockall(MCL_CURRENT | MCL_FUTURE) < 0)
        return refuse(
            problem, -errno, "lock our memory",
            "run as root with CAP_IPC_LOCK, or lift the limit with 'ulimit -l unlimited'");
    return 0;
}

static int escape_oom_killer(struct problem *problem)
{
    int error = sysfile_write("/proc/self/oom_score_adj", OOM_SCORE_ADJ_MIN);

    if (error)
        return refuse(problem, error, "opt out of the OOM killer",
                      "run as root with CAP_SYS_RESOURCE");
    return 0;
}

/* Ctrl-Z could freeze the very shell that would resume us, and Ctrl-\ would lose every page. */
static void ignore_terminal(void)
{
    static const int numbers[] = {SIGTSTP, SIGTTIN, SIGTTOU, SIGQUIT};

    for (size_t i = 0; i < ARRAY_LEN(numbers); i++)
        signal(numbers[i], SIG_IGN);
}

/*
 * At a crash, the kernel gathers all threads before it looks at the limit on core dumps. One of
 * them may be waiting for swap, and the standby cannot take over until the serving one has ended.
 */
static void die_without_dumping(void)
{
    prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
}

static void warn_of_limit(const char *cgroup, const char *file)
{
    struct sysfile_line limit;

    if (sysfile_read(&limit, "/sys/fs/cgroup%s/%s", cgroup, file) == 0 &&
        strcmp(limit.text, "max") != 0)
        log_warning("/sys/fs/cgroup%s/%s limits our memory, and reaching it can freeze swap; "
                    "run rpclient in a cgroup with no limit",
                    cgroup, file);
}

static void warn_of_cgroup_limits(void)
{
    static const char unified[] = "0::";
    FILE *cgroups = fopen("/proc/self/cgroup", "re");
    char line[PATH_MAX];

    if (!cgroups)
        return;
    while (fgets(line, sizeof(line), cgroups)) {
        if (strncmp(line, unified, strlen(unified)) != 0)
            continue;

        char *cgroup = line + strlen(unified);

        for (char *end = strchr(cgroup, '\n'); end; end = strrchr(cgroup, '/')) {
            *end = '\0';
            if (strcmp(cgroup, "/") == 0) /* its turn comes next, as "" */
                continue;
            warn_of_limit(cgroup, "memory.max");
            warn_of_limit(cgroup, "memory.high");
        }
    }
    fclose(cgroups);
}

long long protect_needed_kib(void)
{
    uint64_t ram_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    uint64_t bytes = max_u64(ram_bytes / RESERVE_RAM_SHARE, RESERVE_MIN_BYTES);

    return (long long)(min_u64(bytes, RESERVE_MAX_BYTES) / KIB);
}

long long protect_reserve_kib(void)
{
    struct sysfile_line line;

    return sysfile_read(&line, RESERVE_PATH) == 0 ? strtoll(line.text, NULL, 10) : 0;
}

static int refuse_reserve(struct problem *problem, int error)
{
    char cure[80];

    snprintf(cure, sizeof(cure), "run 'sysctl vm.min_free_kbytes=%lld' on the host",
             protect_needed_kib());
    return refuse(problem, error, "raise the kernel's free reserve", cure);
}

int protect_check_reserve(struct problem *problem)
{
    if (protect_reserve_kib() < protect_needed_kib() &&
        faccessat(AT_FDCWD, RESERVE_PATH, W_OK, AT_EACCESS) < 0)
        return refuse_reserve(problem, -errno);
    return 0;
}

/* The first call is only a trial, so that a lack of privilege is found before memory is taken. */
int protect_self(struct problem *problem)
{
    int error = protect_thread(problem);

    if (!error)
        error = escape_oom_killer(problem);
    if (error)
        return error;
    protect_thread_no_more();
    error = lock_memory(problem);
    return error ? error : protect_thread(problem);
}

int protect_process(struct problem *problem)
{
    int error = protect_self(problem);

    if (!error)
        error = protect_check_reserve(problem);
    if (error)
        return error;
    ignore_terminal();
    die_without_dumping();
    warn_of_cgroup_limits();
    return 0;
}

int protect_reserve(struct problem *problem)
{
    long long present_kib = protect_reserve_kib(), needed_kib = protect_needed_kib();

    if (present_kib >= needed_kib)
        return 0;

    int error = sysfile_write(RESERVE_PATH, needed_kib);

    if (error)
        return refuse_reserve(problem, error);
    log_info("raised vm.min_free_kbytes from %lld to %lld, so that paging cannot run out of memory",
             present_kib, needed_kib);
    return 0;
}

struct scheduler_path protect_scheduler_path(unsigned index)
{
    struct scheduler_path path;

    snprintf(path.text, sizeof(path.text), "/sys/block/nbd%u/queue/scheduler", index);
    return path;
}

/* The file lists the choices, with the one in force in brackets; or just "none" if it has none. */
bool protect_scheduler_holds(unsigned index)
{
    struct sysfile_line line;

    return sysfile_read(&line, "%s", protect_scheduler_path(index).text) == 0 &&
           (strstr(line.text, "[none]") || strcmp(line.text, "none") == 0);
}

static int refuse_scheduler(struct problem *problem, int error, unsigned index)
{
    char cure[128];

    snprintf(cure, sizeof(cure), "run 'echo none >%s' on the host",
             protect_scheduler_path(index).text);
    return refuse(problem, error, "turn the device's I/O scheduler off", cure);
}

int protect_check_scheduler(unsigned index, struct problem *problem)
{
    if (!protect_scheduler_holds(index) &&
        faccessat(AT_FDCWD, protect_scheduler_path(index).text, W_OK, AT_EACCESS) < 0)
        return refuse_scheduler(problem, -errno, index);
    return 0;
}

int protect_scheduler(unsigned index, struct problem *problem)
{
    if (protect_scheduler_holds(index))
        return 0;

    int error = sysfile_write_text(protect_scheduler_path(index).text, "none");

    if (error)
        return refuse_scheduler(problem, error, index);
    log_info("set the I/O scheduler of /dev/nbd%u to none: with any other, a signal to a process "
             "that is swapping can lose all swap",
             index);
    return 0;
}
