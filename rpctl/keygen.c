#include "common/settings/key.h"
#include "common/settings/settings.h"
#include "rpctl/commands.h"

#include <stdio.h>
#include <stdlib.h>

int command_keygen(int argc, char **argv)
{
    const char *path = NULL;
    const struct program program = {
        .name = "rpctl keygen",
        .usage = "FILE",
        .summary = "Writes a new cluster key to FILE, which must not exist yet. The daemons look\n"
                   "for it at " KEY_DEFAULT_PATH ".",
        .operand_name = "FILE",
        .operand = &path,
    };
    struct problem problem;

    settings_load(&program, argc, argv);
    if (key_create(path, &problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);
    printf("Wrote a new key to %s. Copy it to every host of the cluster, and keep it private.\n",
           path);
    return EXIT_SUCCESS;
}
