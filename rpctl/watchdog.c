/* The watchdog of a client's device, which common/os/watchdog.h describes. */
#include "common/os/watchdog.h"
#include "common/os/log.h"
#include "common/os/nbd_devices.h"
#include "common/os/nbd_netlink.h"
#include "common/os/protect.h"
#include "rpctl/commands.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    LOOK_US = 500000,
    /* A standby that is still starting may be waiting for the device itself. */
    UNSERVED_LOOKS_MAX = 60,
};

static int watchdog_fail(unsigned index, const char *backend, const char *why)
{
    if (!nbd_devices_has_backend(index, backend))
        return EXIT_SUCCESS;

    int error = nbd_netlink_disconnect(index, backend);

    log_error("%s; the contents of /dev/nbd%u are lost", why, index);
    if (error)
        log_error("cannot disconnect it: %s; run 'nbd-client -d /dev/nbd%u'", strerror(-error),
                  index);
    return error ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* The memory may have been damaged, and that is when a watchdog is needed most. */
static bool is_superseded(const struct watchdog_view *view)
{
    pid_t newest = view->watchdog;

    return newest > 0 && newest != getpid() && kill(newest, 0) == 0;
}

static int watchdog_watch(struct watchdog_view *view, unsigned index, const char *backend)
{
    unsigned unserved_looks = 0;

    for (view->watchdog = getpid(); !is_superseded(view); usleep(LOOK_US)) {
        if (nbd_devices_is_deserted(backend))
            return watchdog_fail(index, backend, "rpclient has died, and so has its standby");
        unserved_looks = robust_lock_pass(&view->serving, 0) == 0 ? unserved_looks + 1 : 0;
        if (unserved_looks > UNSERVED_LOOKS_MAX)
            return watchdog_fail(index, backend,
                                 "rpclient has died, and no standby has taken over in 30 s");
    }
    return EXIT_SUCCESS;
}

int command_watchdog(int argc, char **argv)
{
    struct problem problem;

    if (argc != 4)
        return EXIT_USAGE;
    prctl(PR_SET_NAME, WATCHDOG_NAME);

    struct watchdog_view *view = mmap(NULL, sizeof(*view), PROT_READ | PROT_WRITE, MAP_SHARED,
                                      (int)strtol(argv[3], NULL, 10), 0);

    if (view == MAP_FAILED || mlockall(MCL_CURRENT | MCL_FUTURE) < 0) {
        log_error("cannot map and lock its memory: %s", strerror(errno));
        return EXIT_FAILURE;
    }
    if (protect_thread(&problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);
    return watchdog_watch(view, (unsigned)strtoul(argv[1], NULL, 10), argv[2]);
}
