/* rpctl: finds the command among the arguments, and hands it the rest. */
#include "common/os/watchdog.h"
#include "common/settings/settings.h"
#include "common/settings/values.h"
#include "rpctl/commands.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct command {
    const char *name, *summary;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"status", "show what this host's daemons are doing", command_status},
    {"top", "the same, live and with rates", command_top},
    {"metrics", "the same, for Prometheus", command_metrics},
    {"doctor", "check this host and its cluster, and name the cures", command_doctor},
    {"revoke", "take lent memory back", command_revoke},
    {"resume", "lend again after a revoke", command_resume},
    {"qos", "show or change a client's share of its lenders' time", command_qos},
    {"cache", "show, resize or tune a client's cache", command_cache},
    {"reload", "have the daemons read their settings and keys again", command_reload},
    {"upgrade", "hand a running client over to a new program", command_upgrade},
    {"trace", "record a client's requests in a file", command_trace},
    {"advise", "replay such a trace, and recommend a cache", command_advise},
    {"keygen", "write a new cluster key to a file", command_keygen},
    {"key", "rotate the cluster key: add, promote, retire or list", command_key},
};

static void print_help(void)
{
    printf("Usage: rpctl [--control PATH] COMMAND [OPTION]...\n\n"
           "Inspects and controls the rpswap daemons of this host.\n\n"
           "Commands:\n");
    for (size_t i = 0; i < ARRAY_LEN(commands); i++)
        printf("  %-10s%s\n", commands[i].name, commands[i].summary);
    printf("\n'rpctl COMMAND --help' lists a command's options; --version shows the version.\n");
}

/* Returns the index of the command's name, or `argc`. */
static int find_name(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        if (argv[i][0] != '-')
            return i;
        if (strcmp(argv[i], "--control") == 0)
            i++;
    }
    return argc;
}

static const struct command *find_command(const char *name)
{
    struct guess guess = {.typed = name};

    for (size_t i = 0; i < ARRAY_LEN(commands); i++) {
        if (strcmp(commands[i].name, name) == 0)
            return &commands[i];
        guess_offer(&guess, commands[i].name);
    }
    if (guess.best)
        settings_reject("unknown command '%s'; did you mean '%s'?", name, guess.best);
    settings_reject("unknown command '%s'; see 'rpctl --help'", name);
}

static int run_without_command(int argc, char **argv)
{
    const char *control = NULL;
    const struct setting settings[] = {{"control", SETTING_PATH, &control, .help = ""}, {0}};
    const struct program program = {.name = "rpctl", .settings = settings};
    struct problem problem;
    int outcome = settings_parse(&program, argc, argv, &problem);

    if (outcome < 0)
        return problem_print(&problem, EXIT_USAGE);
    if (outcome == SETTINGS_RUN)
        settings_reject("a command is missing, such as 'status'; see 'rpctl --help'");
    if (outcome == SETTINGS_HELP)
        print_help();
    else
        settings_print_version();
    return EXIT_SUCCESS;
}

static int run(int argc, char **argv)
{
    int at = find_name(argc, argv);

    if (at == argc)
        return run_without_command(argc, argv);
    /* "--contrl PATH status" is a bad option, and PATH is no command. */
    if (at > 1 && strchr(argv[at], '/'))
        return run_without_command(at, argv);

    const struct command *command = find_command(argv[at]);

    for (int i = at; i < argc; i++)
        argv[i] = argv[i + 1];
    return command->run(argc - 1, argv);
}

int main(int argc, char **argv)
{
    int status =
        strcmp(argv[0], WATCHDOG_NAME) == 0 ? command_watchdog(argc, argv) : run(argc, argv);

    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    perror("rpctl: cannot write the output");
    return EXIT_FAILURE;
}
