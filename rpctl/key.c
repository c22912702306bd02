/* rpctl keygen and rpctl key. */
#include "common/settings/key.h"
#include "common/settings/settings.h"
#include "rpctl/commands.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

static int add_key(struct key_ring *keys, struct problem *problem)
{
    int error = key_generate(keys);

    if (error == -ENOSPC)
        return problem_set(problem, error, "it has %d keys, which is the most; retire some first",
                           KEY_RING_MAX);
    return error ? problem_set(problem, error, "cannot make a key: %s", strerror(-error)) : 0;
}

static int promote_key(struct key_ring *keys, struct problem *problem)
{
    struct cluster_key last = keys->at[keys->count - 1];

    if (keys->count == 1)
        return problem_set(problem, -EINVAL, "it has only one key; run 'rpctl key add' first");
    memmove(&keys->at[1], &keys->at[0], (keys->count - 1) * sizeof(last));
    keys->at[0] = last;
    return 0;
}

static int retire_keys(struct key_ring *keys, struct problem *problem)
{
    (void)problem;
    keys->count = 1;
    return 0;
}

static const struct step {
    const char *name;
    int (*change)(struct key_ring *keys, struct problem *problem); /* or NULL */
    const char *next;
} steps[] = {
    {"add", add_key, "When 'rptrader status' shows the new key on every host, promote it."},
    {"promote", promote_key,
     "When 'rptrader status' shows that key first on every host, retire the rest."},
    {"retire", retire_keys, "Any other key is then refused."},
    {"list", NULL, NULL},
};

static int take_step(const struct step *step, const char *path, struct key_ring *keys,
                     struct problem *problem)
{
    int error = key_load(path, keys, problem);

    if (error || !step->change)
        return error;
    error = step->change(keys, problem);
    return error ? problem_prefix(problem, error, "%s: ", path) : key_store(path, keys, problem);
}

int command_key(int argc, char **argv)
{
    const char *path = NULL;
    const struct program program = {
        .name = "rpctl key",
        .usage = "add|promote|retire|list FILE",
        .summary = "Changes the cluster's key in three steps, with no downtime. After each, copy\n"
                   "FILE to every host and run 'rpctl reload' there.\n\n"
                   "  add      appends a new key, which daemons then accept\n"
                   "  promote  puts the last key first, so that daemons connect with it\n"
                   "  retire   keeps only the first key\n"
                   "  list     shows the keys' fingerprints",
        .operand_name = "FILE",
        .operand = &path,
    };
    const struct step *step = NULL;
    struct problem problem;
    struct key_ring keys;

    for (size_t i = 0; argc > 1 && i < ARRAY_LEN(steps); i++)
        if (strcmp(argv[1], steps[i].name) == 0)
            step = &steps[i];
    if (!step && argc > 1 && argv[1][0] == '-')
        settings_load(&program, argc, argv);
    if (!step)
        settings_reject("'key' takes add, promote, retire or list, and then a file; see 'rpctl key "
                        "--help'");
    settings_load(&program, argc - 1, argv + 1);
    if (take_step(step, path, &keys, &problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);
    for (uint32_t i = 0; i < keys.count; i++)
        printf("%s  %s\n", fingerprint_format(keys.at[i].fingerprint).text,
               i == 0 ? "connects and accepts" : "accepts");
    if (step->next)
        printf("Copy %s to every host, and run 'rpctl reload' there.\n%s\n", path, step->next);
    return EXIT_SUCCESS;
}
