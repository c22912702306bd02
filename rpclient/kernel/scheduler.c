/*
 * The thread looks at the devices:
 *
 *  - at once when a scheduler's file is written;
 *  - often for a short while after the peers change, since an attachment follows a connection;
 *  - once a second, since a write through another namespace's /sys is not announced.
 */
#include "rpclient/kernel/scheduler.h"

#include "common/os/log.h"
#include "common/os/nbd_devices.h"
#include "common/os/protect.h"
#include "common/os/thread.h"
#include "rpclient/kernel/attachment.h"

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <unistd.h>

#define WAKE_TO_END (UINT64_C(1) << 62)

enum {
    STACK_BYTES = 64 << 10,
    PAUSE_MS = 1000,
    EAGER_PAUSE_MS = 50,
    EAGER_LOOKS = 40,
};

struct scheduler_watch {
    int index;
    int wake_fd; /* counts changes of peers, and then WAKE_TO_END */

    /* The thread may see these half changed, but is then woken to look again. */
    _Atomic pid_t peers[NBD_CONNECTIONS_MAX];
    atomic_uint peer_count;

    /* These are the thread's. */
    DIR *devices;
    int writes_fd; /* -1 if the host has no inotify instance to spare */
    bool failing;
};

static void scheduler_destroy(struct scheduler_watch *watch)
{
    if (watch->devices)
        closedir(watch->devices);
    if (watch->writes_fd >= 0)
        close(watch->writes_fd);
    if (watch->wake_fd >= 0)
        close(watch->wake_fd);
    free(watch);
}

/* The thread */

static void scheduler_keep(struct scheduler_watch *watch, unsigned index)
{
    struct problem problem;

    inotify_add_watch(watch->writes_fd, protect_scheduler_path(index).text, IN_MODIFY);

    bool failing = protect_scheduler(index, &problem) < 0;

    if (failing && !watch->failing)
        log_error("%s", problem.text);
    watch->failing = failing;
}

/* Any swap on NBD needs the measure, so it does no harm to a device that is not ours after all. */
static void scheduler_keep_all_swap(struct scheduler_watch *watch)
{
    struct swap_area area;

    rewinddir(watch->devices);
    for (int index; (index = nbd_devices_next(watch->devices)) >= 0;) {
        if (nbd_devices_attacher((unsigned)index) != 0 && nbd_devices_find_swap(index, &area) > 0)
            scheduler_keep(watch, (unsigned)index);
    }
}

static void scheduler_keep_attached(struct scheduler_watch *watch)
{
    struct nbd_peers peers = {.count = watch->peer_count};
    bool found = false;

    for (unsigned i = 0; i < peers.count; i++)
        peers.at[i] = watch->peers[i];
    rewinddir(watch->devices);
    for (int index; (index = nbd_devices_next(watch->devices)) >= 0;) {
        if (attachment_is_by((unsigned)index, &peers)) {
            scheduler_keep(watch, (unsigned)index);
            found = true;
        }
    }
    if (!found && attachment_may_be_hidden(&peers))
        scheduler_keep_all_swap(watch);
}

static void scheduler_look(struct scheduler_watch *watch)
{
    if (watch->peer_count == 0)
        return;
    if (watch->index == NBD_DEVICES_ANY)
        scheduler_keep_attached(watch);
    else if (nbd_devices_attacher((unsigned)watch->index) != 0)
        scheduler_keep(watch, (unsigned)watch->index);
}

/* Returns what the serving thread has added to `wake_fd`. */
static eventfd_t scheduler_pause(const struct scheduler_watch *watch, int pause_ms)
{
    struct pollfd sources[] = {{watch->wake_fd, POLLIN, 0}, {watch->writes_fd, POLLIN, 0}};
    char events[256];
    eventfd_t count;

    poll(sources, ARRAY_LEN(sources), pause_ms);
    while (read(watch->writes_fd, events, sizeof(events)) > 0)
        continue;
    return eventfd_read(watch->wake_fd, &count) == 0 ? count : 0;
}

static void *scheduler_run(void *argument)
{
    struct scheduler_watch *watch = argument;
    struct problem problem;
    unsigned eager_looks = 0;

    /* The kernel allocates while it holds the device still, so this is on the paging path. */
    if (protect_thread(&problem) < 0)
        log_error("%s", problem.text);
    for (eventfd_t wakes = 0; wakes < WAKE_TO_END;) {
        if (wakes > 0)
            eager_looks = EAGER_LOOKS;
        else if (eager_looks > 0)
            eager_looks--;
        scheduler_look(watch);
        wakes = scheduler_pause(watch, eager_looks > 0 ? EAGER_PAUSE_MS : PAUSE_MS);
    }
    scheduler_destroy(watch);
    return NULL;
}

/* The loop */

/* A peer may choose any device, so one that would do is enough. */
int scheduler_check(int index, struct problem *problem)
{
    if (index != NBD_DEVICES_ANY)
        return protect_check_scheduler((unsigned)index, problem);

    DIR *devices = opendir(NBD_DEVICES_FOLDER);
    int error = 0;

    while ((index = nbd_devices_next(devices)) >= 0) {
        error = protect_check_scheduler((unsigned)index, problem);
        if (!error)
            break;
    }
    if (devices)
        closedir(devices);
    return error;
}

static int scheduler_start(struct scheduler_watch *watch)
{
    watch->writes_fd = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
    watch->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (watch->wake_fd < 0)
        return -errno;
    watch->devices = opendir(NBD_DEVICES_FOLDER);
    if (!watch->devices)
        return -errno;
    return thread_start_background(scheduler_run, watch, STACK_BYTES);
}

int scheduler_watch_new(int index, struct scheduler_watch **watch, struct problem *problem)
{
    struct scheduler_watch *made = calloc(1, sizeof(*made));

    if (!made)
        return problem_set(problem, -ENOMEM, "out of memory");
    made->index = index;

    int error = scheduler_start(made);

    if (error) {
        scheduler_destroy(made);
        return problem_set(problem, error, "cannot watch the I/O schedulers in %s: %s",
                           NBD_DEVICES_FOLDER, strerror(-error));
    }
    *watch = made;
    return 0;
}

/* The thread may be waiting for the device, so it is left to free the watch itself. */
void scheduler_watch_free(struct scheduler_watch *watch)
{
    if (watch)
        eventfd_write(watch->wake_fd, WAKE_TO_END);
}

void scheduler_watch_turn(struct scheduler_watch *watch, const struct nbd_server *server)
{
    struct nbd_peers peers;

    nbd_server_peers(server, &peers);

    bool changed = peers.count != watch->peer_count;

    for (unsigned i = 0; i < peers.count; i++) {
        if (watch->peers[i] != peers.at[i]) {
            watch->peers[i] = peers.at[i];
            changed = true;
        }
    }
    if (changed) {
        watch->peer_count = peers.count;
        eventfd_write(watch->wake_fd, 1);
    }
}
