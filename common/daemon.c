#include "common/daemon.h"

#include "common/net/net.h"
#include "common/os/identity.h"
#include "common/os/log.h"
#include "common/os/text.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *const level_names[] = {"error", "warning", "info", "debug", NULL};
static const enum log_level levels[] = {LEVEL_ERROR, LEVEL_WARNING, LEVEL_INFO, LEVEL_DEBUG};

enum {
    DEFAULT_LEVEL_INDEX = 2,
};

static int load_or_exit(const struct program *program, int argc, char *const *argv,
                        struct problem *problem)
{
    (void)problem;
    settings_load(program, argc, argv);
    return SETTINGS_RUN;
}

static int read_settings(struct daemon *daemon, struct program program,
                         int (*parse)(const struct program *, int, char *const *, struct problem *),
                         struct problem *problem)
{
    unsigned level = DEFAULT_LEVEL_INDEX;
    bool domain_is_option = false;
    const struct {
        unsigned roles; /* that it is for; 0 for all */
        struct setting setting;
    } offered[] = {
        {0,
         {"key", SETTING_PATH, &daemon->key_path, .help = "the cluster key, from 'rpctl keygen'"}},
        {DAEMON_TRADERS,
         {"traders", SETTING_ADDRESSES, &daemon->traders, .help = "the cluster's traders",
          .required = true}},
        {DAEMON_NAMED,
         {"name", SETTING_NAME, daemon->name,
          .help = "what status and logs call this daemon (default: the host name)"}},
        {DAEMON_NAMED,
         {"domain", SETTING_NAME, daemon->domain,
          .help = "what fails together; a client never borrows from its own domain (default: this "
                  "host)",
          .is_option = &domain_is_option}},
        {DAEMON_SERVES,
         {"control", SETTING_PATH, &daemon->control_path,
          .help = "the admin socket (default: where rpctl looks for it)"}},
        {0,
         {"log-level", SETTING_CHOICE, &level, .help = "how much to log", .choices = level_names}},
    };
    struct setting shared[ARRAY_LEN(offered) + 1] = {0};
    size_t count = 0;

    for (size_t i = 0; i < ARRAY_LEN(offered); i++)
        if ((offered[i].roles & daemon->roles) == offered[i].roles)
            shared[count++] = offered[i].setting;
    program.shared = shared;
    program.warnings = &daemon->warnings;
    daemon->program = program.section;
    daemon->key_path = KEY_DEFAULT_PATH;

    int error = parse(&program, daemon->argc, daemon->argv, problem);

    daemon->log_level = levels[level];
    if (!domain_is_option)
        daemon->domain_origin = daemon->domain[0] ? DOMAIN_FILE : DOMAIN_DEFAULT;
    return error;
}

static int fill_names(struct daemon *daemon, struct problem *problem)
{
    if (!(daemon->roles & DAEMON_NAMED))
        return 0;
    if (!daemon->name[0])
        identity_default_name(daemon->name);
    return daemon->domain[0] ? 0 : identity_default_domain(daemon->domain, problem);
}

/* Or the log would go to whichever socket or memory file came to have number 2. */
static void fill_standard_descriptors(void)
{
    int fd;

    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);
}

static int prepare_to_serve(struct problem *problem)
{
    fill_standard_descriptors();
    key_forbid_core_dumps(); /* a client has its page key, even with no cluster key */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN); /* closing a terminal must not lose anyone's pages */

    int error = log_start();

    return error ? problem_set(problem, error, "cannot start the log: %s", strerror(-error)) : 0;
}

static void set_up_log(const struct daemon *daemon)
{
    log_set_program(daemon->program);
    log_set_level(daemon->log_level);
}

void daemon_inherit(const struct daemon *daemon)
{
    struct problem problem;

    set_up_log(daemon);
    if (prepare_to_serve(&problem) < 0)
        exit(problem_print(&problem, EXIT_FAILURE));
}

void daemon_configure(struct daemon *daemon, const struct program *program, unsigned roles,
                      int argc, char *const *argv)
{
    struct problem problem;

    *daemon = (struct daemon){.roles = roles, .argc = argc, .argv = argv};
    read_settings(daemon, *program, load_or_exit, &problem);
    set_up_log(daemon);
    for (size_t i = 0; i < daemon->warnings.count; i++)
        log_warning("%s", daemon->warnings.at[i].text);
    if (fill_names(daemon, &problem) < 0)
        exit(problem_print(&problem, EXIT_FAILURE));
    if ((roles & DAEMON_SERVES) && prepare_to_serve(&problem) < 0)
        exit(problem_print(&problem, EXIT_FAILURE));
    if (!(roles & DAEMON_KEY_OPTIONAL))
        daemon_load_key(daemon);
}

int daemon_reconfigure(struct daemon *fresh, const struct daemon *running,
                       const struct program *program, struct problem *problem)
{
    *fresh = (struct daemon){.roles = running->roles, .argc = running->argc, .argv = running->argv};

    int error = read_settings(fresh, *program, settings_parse, problem);

    return error ? error : fill_names(fresh, problem);
}

int daemon_check_traders(const struct daemon *daemon, const char *earlier, struct problem *problem)
{
    struct endpoint_list traders;
    struct trader_list found;
    struct net_error why;

    if (!daemon->traders || (earlier && strcmp(daemon->traders, earlier) == 0))
        return 0;
    if (net_parse_traders(daemon->traders, &traders, &why) == 0)
        for (unsigned i = 0; i < traders.count; i++)
            if (net_resolve_all(&traders.at[i], &found, &why) == 0)
                return 0;
    return problem_set(problem, -ENOENT, "none of the new traders has an address: %s", why.text);
}

void daemon_load_key(struct daemon *daemon)
{
    struct problem problem;

    if (key_load(daemon->key_path, &daemon->keys, &problem) < 0)
        exit(problem_print(&problem, EXIT_USAGE));
}

json_t *daemon_report_keys(const struct daemon *daemon)
{
    json_t *list = json_array();

    for (uint32_t i = 0; i < daemon->keys.count; i++)
        json_array_append_new(list,
                              json_string(fingerprint_format(daemon->keys.at[i].fingerprint).text));
    return list;
}

json_t *daemon_report_warnings(const struct settings_warnings *warnings)
{
    json_t *list = json_array();

    for (size_t i = 0; i < warnings->count; i++) {
        struct problem warning = warnings->at[i];

        text_make_plain(warning.text);
        json_array_append_new(list, json_string(warning.text));
    }
    return list;
}

int daemon_open_admin(struct daemon *daemon, struct event_base *base,
                      const struct admin_command *commands, void *user)
{
    struct admin_config config = {daemon->program, daemon->control_path, commands, user};
    struct problem problem;
    int error = admin_open(base, &config, &daemon->admin, &problem);

    if (error)
        log_error("%s", problem.text);
    else
        log_debug("the admin socket is %s", admin_path(daemon->admin));
    return error;
}

void daemon_close(struct daemon *daemon)
{
    admin_close(daemon->admin);
    daemon->admin = NULL;
    key_ring_wipe(&daemon->keys);
}
