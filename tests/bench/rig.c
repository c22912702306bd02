#include "tests/bench/rig.h"

#include "common/os/log.h"

#include <stdlib.h>

static void on_signal(void *shell, int number)
{
    (void)number;
    shell_stop(shell);
}

struct shell *rig_shell(const struct daemon *daemon)
{
    struct shell *shell;

    if (shell_new(&daemon->keys, &shell) < 0 || shell_on_signal(shell, on_signal, shell) < 0)
        exit(EXIT_FAILURE);
    return shell;
}

void rig_run(struct shell *shell, struct core *core, const struct daemon *daemon)
{
    if (shell_attach(shell, core) < 0 || shell_find_traders(shell, daemon->traders) < 0 ||
        shell_run(shell) < 0)
        exit(EXIT_FAILURE);
}

void rig_call_trader(const char *name, const char *summary, struct core *core, struct shell **shell,
                     int argc, char **argv)
{
    const struct program program = {
        .name = name, .usage = "--key FILE --traders ADDRESS", .summary = summary};
    struct daemon daemon;

    daemon_configure(&daemon, &program, DAEMON_TRADERS, argc, argv);
    *shell = rig_shell(&daemon);
    rig_run(*shell, core, &daemon);
    shell_free(*shell);
    *shell = NULL;
}

const struct addr *rig_only_trader(const struct trader_list *traders)
{
    if (traders->count != 1)
        rig_fail("--traders", "give one address");
    return &traders->at[0];
}

void rig_fail(const char *what, const char *why)
{
    log_error("%s: %s", what, why);
    exit(EXIT_FAILURE);
}
