#include "common/settings/settings.h"
#include "trader/commands.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char help[] = "Usage: rptrader COMMAND [OPTION]...\n"
                           "The directory in which rpswap's clients find lenders.\n"
                           "\n"
                           "Commands:\n"
                           "  serve    run a trader\n"
                           "  status   show the cluster's health, lenders and clients\n"
                           "\n"
                           "'rptrader COMMAND --help' lists a command's options.\n";

int main(int argc, char **argv)
{
    if (argc < 2)
        settings_reject("a command is needed: serve or status");
    if (strcmp(argv[1], "serve") == 0)
        return serve_main(argc - 1, argv + 1);
    if (strcmp(argv[1], "status") == 0)
        return status_main(argc - 1, argv + 1);

    if (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0)
        fputs(help, stdout);
    else if (strcmp(argv[1], "--version") == 0)
        settings_print_version();
    else
        settings_reject("unknown command '%s'; the first argument must be serve or status",
                        argv[1]);
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
