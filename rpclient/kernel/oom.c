#include "rpclient/kernel/oom.h"

#include "base/units.h"
#include "common/os/log.h"
#include "common/os/procfile.h"
#include "common/os/protect.h"
#include "common/os/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TRIGGER_PATH "/proc/sysrq-trigger"

enum {
    OOM_STACK_BYTES = 64 << 10,
    STALLED_SECONDS = 5,
    /* A cache tries its writes again only once a second, and a write may wait for room for ten. */
    QUIET_SECONDS = 12,
    AVAILABLE_PART = 16, /* of RAM: with more than this to reclaim, full swap would kill nobody */
    STALL_US_PER_SECOND = 100000,
};

/* The counts grow from boot. */
struct host_sample {
    uint64_t total_kib, available_kib;
    uint64_t direct_reclaims, stall_us;
};

struct oom_watch {
    _Atomic uint64_t roomless_writes, kills;
    atomic_bool asleep;
    bool has_count;
    sem_t wake;

    /* These are the thread's. */
    int trigger_fd;
    struct procfile meminfo, vmstat, pressure;
};

/* 0 without PSI. */
static uint64_t read_stall_us(struct oom_watch *watch)
{
    struct procfile_reader reader;
    const char *line =
        procfile_start(&reader, &watch->pressure, AT_FDCWD, "/proc/pressure/memory") == 0
            ? procfile_line(&reader)
            : NULL;
    const char *total = line ? strstr(line, "total=") : NULL;

    return total ? strtoull(total + strlen("total="), NULL, 10) : 0;
}

static struct host_sample sample_host(struct oom_watch *watch)
{
    struct host_sample sample = {.stall_us = read_stall_us(watch)};
    const struct procfile_term memory[] = {
        {"MemTotal:", &sample.total_kib}, {"MemAvailable:", &sample.available_kib}, {0}};
    const struct procfile_term reclaims[] = {{"allocstall_dma32", &sample.direct_reclaims},
                                             {"allocstall_normal", &sample.direct_reclaims},
                                             {"allocstall_movable", &sample.direct_reclaims},
                                             {0}};

    procfile_add_up(&watch->meminfo, AT_FDCWD, "/proc/meminfo", memory);
    procfile_add_up(&watch->vmstat, AT_FDCWD, "/proc/vmstat", reclaims);
    return sample;
}

/* A cgroup that stalls at its own limit leaves the host memory, and must get no other killed. */
static bool has_stalled(const struct host_sample *before, const struct host_sample *now)
{
    return now->available_kib < now->total_kib / AVAILABLE_PART &&
           (now->direct_reclaims > before->direct_reclaims ||
            now->stall_us >= before->stall_us + STALL_US_PER_SECOND);
}

static void call_oom_killer(struct oom_watch *watch, const struct host_sample *sample)
{
    log_error("for %d s no lender has had room for this host's pages, and it is stalled with %s "
              "available; having the kernel's OOM killer run, as if swap were full. Start more "
              "lenders, or raise --reserve",
              STALLED_SECONDS, size_format(sample->available_kib * KIB).text);
    if (write(watch->trigger_fd, "f", 1) < 0)
        log_error("cannot write to " TRIGGER_PATH ": %s", strerror(errno));
    else
        watch->kills++;
}

/* Returns once writes have stopped failing. After a kill, they must fail anew. */
static void watch_host(struct oom_watch *watch)
{
    struct host_sample before = sample_host(watch);
    uint64_t failures = watch->roomless_writes;
    unsigned stalled_seconds = 0;

    for (unsigned quiet_seconds = 0; quiet_seconds < QUIET_SECONDS;) {
        sleep(1);

        struct host_sample now = sample_host(watch);
        uint64_t latest = watch->roomless_writes;

        quiet_seconds = latest == failures ? quiet_seconds + 1 : 0;
        stalled_seconds = has_stalled(&before, &now) ? stalled_seconds + 1 : 0;
        if (stalled_seconds >= STALLED_SECONDS && quiet_seconds == 0) {
            call_oom_killer(watch, &now);
            sleep(1); /* for the victim to let go of its memory */
            return;
        }
        failures = latest;
        before = now;
    }
}

static void *oom_run(void *argument)
{
    struct oom_watch *watch = argument;
    struct problem problem;

    if (protect_thread(&problem) < 0)
        log_error("%s", problem.text);
    for (;;) {
        watch->asleep = true;
        if (sem_wait(&watch->wake) == 0)
            watch_host(watch);
    }
    return NULL;
}

struct oom_watch *oom_watch_start(void)
{
    static struct oom_watch watch; /* its thread runs until the process exits */

    sem_init(&watch.wake, 0, 0);
    watch.trigger_fd = open(TRIGGER_PATH, O_WRONLY | O_CLOEXEC);

    int error = watch.trigger_fd < 0 ? -errno : 0;

    sample_host(&watch); /* the kernel allocates at a file's first read */
    if (!error)
        error = thread_start_background(oom_run, &watch, OOM_STACK_BYTES);
    if (error)
        log_warning("cannot use " TRIGGER_PATH " (%s), so this host will stall if its writes find "
                    "no room; set 'oom-kill = no' to accept that",
                    strerror(-error));
    return error ? NULL : &watch;
}

void oom_watch_turn(struct oom_watch *watch, uint64_t roomless_writes, uint64_t *kills)
{
    bool is_news = watch->has_count && roomless_writes != watch->roomless_writes;

    if (is_news || !watch->has_count)
        watch->roomless_writes = roomless_writes;
    watch->has_count = true;
    if (is_news && atomic_exchange(&watch->asleep, false))
        sem_post(&watch->wake);
    if (watch->kills > 0)
        *kills += atomic_exchange(&watch->kills, 0);
}
