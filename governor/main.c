/* rpgovernor: its start and its end. governor/core/governor.h is the place to begin reading. */
#include "common/os/log.h"
#include "common/os/notify.h"
#include "common/os/sysfile.h"
#include "common/shell.h"
#include "governor/admin/commands.h"
#include "governor/admin/report.h"

#include <errno.h>
#include <event2/event.h>
#include <linux/oom.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static const int stop_signals[] = {SIGTERM, SIGINT};

struct server {
    struct daemon daemon;
    struct governor_options options;
    struct driver driver;
    struct governor_admin admin;
    struct event_base *base;
    struct event *signals[ARRAY_LEN(stop_signals)];
};

/* It is needed most when memory is short. Pages that it never touches need no lock. */
static int stay_in_memory(struct problem *problem)
{
    if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) < 0)
        return problem_set(problem, -errno,
                           "cannot lock its memory (%s); run as root with CAP_IPC_LOCK, or lift "
                           "the limit with 'ulimit -l unlimited'",
                           strerror(errno));
    if (sysfile_write("/proc/self/oom_score_adj", OOM_SCORE_ADJ_MIN) < 0)
        log_warning("cannot opt out of the OOM killer; run as root with CAP_SYS_RESOURCE");
    return 0;
}

static void on_stop_signal(evutil_socket_t number, short what, void *driver)
{
    (void)number;
    (void)what;
    driver_stop(driver);
}

static int catch_signals(struct server *server, struct problem *problem)
{
    for (size_t i = 0; i < ARRAY_LEN(stop_signals); i++) {
        server->signals[i] =
            evsignal_new(server->base, stop_signals[i], on_stop_signal, &server->driver);
        if (!server->signals[i] || event_add(server->signals[i], NULL) < 0)
            return problem_set(problem, -ENOMEM, "cannot catch signals");
    }
    return 0;
}

static void describe(const void *driver, char *line, size_t size)
{
    governor_summarise(driver, line, size);
}

static int start(struct server *server, struct problem *problem)
{
    const struct governor_options *options = &server->options;
    const struct driver_config config = {options->config, options->client_control};

    /* They may be of another group, which the settings named before a crash. */
    if (!options->dry_run && claims_undo_orphans(JOURNALS_FOLDER, problem) < 0)
        log_warning("%s", problem->text);

    int error = driver_open(&server->driver, server->base, options->cgroup, options->dry_run,
                            &config, problem);

    if (!error && !options->dry_run)
        error = stay_in_memory(problem);
    return error ? error : catch_signals(server, problem);
}

/* Logs why, if it fails. */
static int serve(struct server *server)
{
    struct problem problem;
    int error = start(server, &problem);

    if (error) {
        log_error("%s", problem.text);
        return error;
    }
    server->admin = (struct governor_admin){&server->daemon, &server->options, &server->driver};
    error = notify_open(server->base, describe, &server->driver);
    if (!error)
        error = daemon_open_admin(&server->daemon, server->base, governor_commands, &server->admin);
    if (!error)
        log_info("governing the children of %s%s", server->driver.group.folder,
                 server->options.dry_run ? ", in a dry run" : "");
    while (!error && !event_base_got_break(server->base)) {
        notify_turn(NOTIFY_READY, shell_now());
        error = event_base_loop(server->base, EVLOOP_ONCE) < 0 ? -EIO : 0;
    }
    return error;
}

static int govern(int argc, char *const *argv)
{
    static struct server server;
    struct problem problem;

    daemon_configure(&server.daemon, governor_options_init(&server.options),
                     DAEMON_SERVES | DAEMON_KEY_OPTIONAL, argc, argv);
    server.base = event_base_new();
    if (!server.base) {
        log_error("cannot make an event loop");
        return EXIT_FAILURE;
    }

    int status = serve(&server) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;

    notify_close();
    daemon_close(&server.daemon);
    if (driver_close(&server.driver, &problem) < 0) {
        log_error("%s; 'rpgovernor undo' tries again", problem.text);
        status = EXIT_FAILURE;
    }
    for (size_t i = 0; i < ARRAY_LEN(stop_signals) && server.signals[i]; i++)
        event_free(server.signals[i]);
    event_base_free(server.base);
    return status;
}

static int undo(int argc, char *const *argv)
{
    const struct program program = {
        .name = "rpgovernor undo",
        .usage = "",
        .summary =
            "Restore the settings of governors that were killed. Those that run keep theirs.",
    };
    struct problem problem;

    settings_load(&program, argc, argv);
    log_set_program("rpgovernor");
    if (claims_undo_orphans(JOURNALS_FOLDER, &problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    if (argc > 1 && strcmp(argv[1], "undo") == 0)
        return undo(argc - 1, argv + 1);
    return govern(argc, argv);
}
