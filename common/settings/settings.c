#include "common/settings/settings.h"

#include "common/settings/doubts.h"
#include "common/settings/file.h"
#include "common/settings/setting.h"
#include "common/settings/values.h"

#include <assert.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct known_key {
    const char *name; /* NULL ends a list */
    enum setting_kind kind;
};

/*
 * One file serves every program, so each must tell a key that is meant for another from a typing
 * mistake. List each new option here. Every section may have the shared keys.
 */
static const struct known_key shared_keys[] = {
    {"key", SETTING_PATH},
    {"traders", SETTING_ADDRESSES},
    {"name", SETTING_NAME},
    {"domain", SETTING_NAME},
    {"control", SETTING_PATH},
    {"log-level", SETTING_CHOICE},
    {0},
};

static const struct known_key lender_keys[] = {
    {"listen", SETTING_ADDRESS},
    {"lend-max", SETTING_SIZE},
    {"max-threshold", SETTING_PERCENT},
    {"poll", SETTING_TIME},
    {"lease-timeout", SETTING_TIME},
    {"state-dir", SETTING_PATH},
    {0},
};

static const struct known_key client_keys[] = {
    {"size", SETTING_SIZE},
    {"reserve", SETTING_SIZE_OR_ALL},
    {"oom-kill", SETTING_FLAG},
    {"mode", SETTING_CHOICE},
    {"disk", SETTING_PATH},
    {"device", SETTING_PATH},
    {"socket", SETTING_PATH},
    {"swap", SETTING_FLAG},
    {"stretch", SETTING_SIZE},
    {"spread", SETTING_FLAG},
    {"start-timeout", SETTING_TIME},
    {"dead-after", SETTING_TIME},
    {"write-timeout", SETTING_TIME},
    {"qos-slice", SETTING_TIME},
    {"qos-period", SETTING_TIME},
    {"qos-spare", SETTING_FLAG},
    {"standby", SETTING_FLAG},
    {"host-defaults", SETTING_FLAG},
    {"cache", SETTING_SIZE},
    {"cache-policy", SETTING_CHOICE},
    {"prefetch", SETTING_FLAG},
    {"report", SETTING_TIME},
    {0},
};

static const struct known_key trader_keys[] = {
    {"listen", SETTING_ADDRESS},
    {"metrics-listen", SETTING_ADDRESS},
    {"json", SETTING_FLAG},
    {"check", SETTING_FLAG},
    {"all", SETTING_FLAG},
    {"filter", SETTING_NAME},
    {0},
};

static const struct known_key governor_keys[] = {
    {"cgroup", SETTING_PATH},
    {"protect", SETTING_FLAG},
    {"share", SETTING_FLAG},
    {"offload", SETTING_FLAG},
    {"turn", SETTING_TIME},
    {"offload-time", SETTING_TIME},
    {"offload-stall", SETTING_TIME},
    {"client-control", SETTING_PATH},
    {"dry-run", SETTING_FLAG},
    {"hold-back", SETTING_FLAG},
    {0},
};

static const struct section {
    const char *name;
    const struct known_key *keys;
} sections[] = {
    {"", shared_keys},         {"rpsrvd", lender_keys},       {"rpclient", client_keys},
    {"rptrader", trader_keys}, {"rpgovernor", governor_keys},
};

struct entry {
    const struct setting *setting;
    const char *option; /* its value on the command line, if any */
    bool in_file;
    bool adopted; /* from the section of another daemon, for want of its own */
};

struct parser {
    const struct program *program;
    struct entry entries[SETTINGS_MAX];
    size_t count;
    const char *config_path, *operand;
    char *const *next, *const *end; /* the arguments yet to be read */
    struct problem *problem;
    struct doubts doubts;
};

static void add_table(struct parser *parser, const struct setting *table)
{
    for (; table && table->name; table++) {
        assert(parser->count < SETTINGS_MAX);
        parser->entries[parser->count++].setting = table;
    }
}

static struct entry *find_entry(struct parser *parser, const char *name)
{
    for (size_t i = 0; i < parser->count; i++)
        if (value_same_word(parser->entries[i].setting->name, name))
            return &parser->entries[i];
    return NULL;
}

static struct guess guess_entry(const struct parser *parser, const char *typed)
{
    struct guess guess = {.typed = typed};

    for (size_t i = 0; i < parser->count; i++)
        guess_offer(&guess, parser->entries[i].setting->name);
    return guess;
}

/* The command line. Not getopt_long(), whose abbreviations each new option would break. */

static int reject_option(const struct parser *parser, const char *argument, const char *name)
{
    struct guess guess = guess_entry(parser, name);
    int length = (int)min_u64(strcspn(argument, "="), 80);

    guess_offer(&guess, "help");
    guess_offer(&guess, "version");
    if (parser->program->section)
        guess_offer(&guess, "config");
    if (guess.best)
        return problem_set(parser->problem, -EINVAL, "unknown option %.*s; did you mean --%s?",
                           length, argument, guess.best);
    return problem_set(parser->problem, -EINVAL, "unknown option %.*s; see '%s --help'", length,
                       argument, parser->program->name);
}

/* `attached` is what followed '=', or NULL. */
static int take_value(struct parser *parser, const char *name, const char *attached,
                      const char **value)
{
    if (attached)
        *value = attached;
    else if (parser->next < parser->end && strncmp(*parser->next, "--", 2) != 0)
        *value = *parser->next++;
    else
        return problem_set(parser->problem, -EINVAL, "--%s needs a value; see '%s --help'", name,
                           parser->program->name);
    return 0;
}

static const char *take_flag_value(struct parser *parser)
{
    struct problem ignored;
    bool flag;

    if (parser->next < parser->end && value_flag(*parser->next, &flag, &ignored) == 0)
        return *parser->next++;
    return "yes";
}

static int take_option(struct parser *parser, const char *argument)
{
    const char *start = argument + (argument[1] == '-' ? 2 : 1);
    const char *equals = strchr(start, '=');
    const char *attached = equals ? equals + 1 : NULL;
    char name[64];

    snprintf(name, sizeof(name), "%.*s", (int)strcspn(start, "="), start);
    if (argument[1] != '-')
        return reject_option(parser, argument, name);
    if (parser->program->section && strcmp(name, "config") == 0)
        return take_value(parser, name, attached, &parser->config_path);

    struct entry *entry = find_entry(parser, name);

    if (entry && (attached || entry->setting->kind != SETTING_FLAG))
        return take_value(parser, name, attached, &entry->option);
    if (entry) {
        entry->option = take_flag_value(parser);
        return 0;
    }
    entry = strncmp(name, "no-", 3) == 0 ? find_entry(parser, name + 3) : NULL;
    if (!entry || attached || entry->setting->kind != SETTING_FLAG)
        return reject_option(parser, argument, name);
    entry->option = "no";
    return 0;
}

static int take_operand(struct parser *parser, const char *argument)
{
    if (!parser->program->operand || parser->operand)
        return problem_set(parser->problem, -EINVAL, "unexpected argument '%.80s'; see '%s --help'",
                           argument, parser->program->name);
    *parser->program->operand = parser->operand = argument;
    return 0;
}

/* Stores no option's value yet, since the file comes first and --help shows the defaults. */
static int read_arguments(struct parser *parser)
{
    bool only_operands = false;
    int error = 0;

    while (!error && parser->next < parser->end) {
        const char *argument = *parser->next++;

        if (only_operands || argument[0] != '-')
            error = take_operand(parser, argument);
        else if (strcmp(argument, "--") == 0)
            only_operands = true;
        else if (strcmp(argument, "--help") == 0 || strcmp(argument, "-h") == 0)
            return SETTINGS_HELP;
        else if (strcmp(argument, "--version") == 0)
            return SETTINGS_VERSION;
        else
            error = take_option(parser, argument);
    }
    return error;
}

/* The file. */

static const struct section *find_section(const char *name)
{
    for (size_t i = 0; i < ARRAY_LEN(sections); i++)
        if (value_same_word(sections[i].name, name))
            return &sections[i];
    return NULL;
}

/* Only the form of the value: its limits and choices are known to the program that uses it. */
static int check_form(const struct known_key *key, const char *value, struct problem *problem)
{
    union {
        uint64_t number;
        const char *string;
        char name[NAME_BYTES];
    } unused;
    const struct setting setting = {key->name, key->kind, .target = &unused};
    int error = key->kind == SETTING_CHOICE ? 0 : setting_assign(&setting, value, problem);

    return error ? problem_prefix(problem, error, "%s: ", key->name) : 0;
}

/* Returns 0 if `key` may stand in section `here` for the sake of another program or command. */
static int check_unused_key(const struct parser *parser, const struct section *here,
                            const char *key, const char *value)
{
    const struct section *top = &sections[0], *home = NULL;
    struct guess guess = guess_entry(parser, key);

    for (const struct section *section = top; section < top + ARRAY_LEN(sections); section++) {
        bool applies = here == top || section == top || section == here;

        for (const struct known_key *known = section->keys; known->name; known++) {
            if (applies && value_same_word(known->name, key))
                return parser->program->checks_whole_file
                           ? check_form(known, value, parser->problem)
                           : 0;
            if (applies)
                guess_offer(&guess, known->name);
            else if (value_same_word(known->name, key))
                home = section;
        }
    }
    if (home)
        return problem_set(parser->problem, -EINVAL, "'%s' is not a key of [%s]; move it to [%s]",
                           key, here->name, home->name);
    if (guess.best)
        return problem_set(parser->problem, -EINVAL, "unknown key '%s'; did you mean '%s'?", key,
                           guess.best);
    return problem_set(parser->problem, -EINVAL,
                       "unknown key '%s'; 'man rpswap.conf' lists the keys", key);
}

static bool is_hidden(struct parser *parser, const struct setting *setting)
{
    const struct entry *rival = setting->yields_to ? find_entry(parser, setting->yields_to) : NULL;

    return rival && rival->option;
}

static int assign_from_file(const struct entry *entry, const char *value, struct problem *problem)
{
    int error = setting_assign(entry->setting, value, problem);

    return error ? problem_prefix(problem, error, "%s: ", entry->setting->name) : 0;
}

/*
 * A slip in one daemon's section must not keep another from starting. But a line that is appended
 * to the file lands in its last section, and must not be passed over by the daemon it is meant for.
 */
static int take_foreign_entry(struct parser *parser, const struct section *section, const char *key,
                              const char *value)
{
    struct entry *entry = find_entry(parser, key);

    if (!entry && !parser->program->checks_whole_file)
        return 0;

    int error = check_unused_key(parser, section, key, value);

    if (error || !entry || entry->in_file || entry->option || !value_same_word(key, "traders"))
        return error;
    entry->adopted = true;
    return assign_from_file(entry, value, parser->problem);
}

static bool is_foreign(const struct parser *parser, const struct section *section)
{
    return section->name[0] && strcmp(section->name, parser->program->section) != 0;
}

/* A daemon doubts only the lines that can bear on it. Two keys do so from any section. */
static bool bears_on_program(struct parser *parser, const struct section *section, const char *key)
{
    if (parser->program->checks_whole_file)
        return true;
    return find_entry(parser, key) &&
           (!is_foreign(parser, section) || value_same_word(key, "traders") ||
            value_same_word(key, "domain"));
}

static int take_file_entry(void *user, const struct settings_line *line, struct problem *problem)
{
    struct parser *parser = user;
    const char *key = line->key, *value = line->value;
    const struct section *section = find_section(line->section);
    struct entry *entry = find_entry(parser, key);

    if (!section)
        return problem_set(problem, -EINVAL,
                           "'%s' is in the unknown section [%s]; use [rpsrvd], [rpclient], "
                           "[rptrader] or [rpgovernor], and put shared keys above them",
                           key, line->section);
    if (bears_on_program(parser, section, key))
        doubts_check_line(&parser->doubts, section->name, line);
    if (is_foreign(parser, section))
        return take_foreign_entry(parser, section, key, value);
    if (!entry)
        return check_unused_key(parser, section, key, value);
    if (is_hidden(parser, entry->setting))
        return 0;
    entry->in_file = true;
    return assign_from_file(entry, value, problem);
}

static int read_file(struct parser *parser)
{
    if (!parser->program->section)
        return 0;
    if (!parser->config_path) {
        parser->config_path = SETTINGS_DEFAULT_PATH;
        if (access(parser->config_path, F_OK) < 0)
            return 0;
    }
    parser->doubts.path = parser->config_path;
    return settings_file_read(parser->config_path, take_file_entry, parser, parser->problem);
}

/* Both together. */

static int apply_options(const struct parser *parser)
{
    for (size_t i = 0; i < parser->count; i++) {
        const struct entry *entry = &parser->entries[i];
        int error =
            entry->option ? setting_assign(entry->setting, entry->option, parser->problem) : 0;

        if (error)
            return problem_prefix(parser->problem, error, "--%s: ", entry->setting->name);
        if (entry->setting->is_option)
            *entry->setting->is_option = entry->option != NULL;
    }
    return 0;
}

static int check_required(const struct parser *parser)
{
    const struct program *program = parser->program;

    if (program->operand && !parser->operand)
        return problem_set(parser->problem, -EINVAL, "%s is missing; usage: %s %s",
                           program->operand_name, program->name, program->usage);
    for (size_t i = 0; i < parser->count; i++) {
        const struct entry *entry = &parser->entries[i];
        const char *name = entry->setting->name;

        if (!entry->setting->required || entry->option || entry->in_file || entry->adopted)
            continue;
        if (!program->section)
            return problem_set(parser->problem, -EINVAL, "--%s is required", name);
        return problem_set(parser->problem, -EINVAL, "--%s %s is required, or a '%s' line in %s",
                           name, setting_placeholder(entry->setting), name, parser->config_path);
    }
    return 0;
}

static void check_doubts(struct parser *parser)
{
    const struct entry *domain = find_entry(parser, "domain");

    for (const struct entry *at = parser->entries; at < parser->entries + parser->count; at++)
        if (at->option)
            doubts_check_option(&parser->doubts, at->setting->name, at->option);
    if (domain && parser->program->section)
        doubts_check_domains(&parser->doubts, parser->program->section, domain->option);
}

int settings_parse(const struct program *program, int argc, char *const *argv,
                   struct problem *problem)
{
    struct parser parser = {.program = program,
                            .next = argv + 1,
                            .end = argv + argc,
                            .problem = problem,
                            .doubts = {.warnings = program->warnings}};

    add_table(&parser, program->settings);
    add_table(&parser, program->shared);

    int result = read_arguments(&parser);

    if (result == SETTINGS_RUN)
        result = read_file(&parser);
    if (result == SETTINGS_RUN)
        result = apply_options(&parser);
    if (result == SETTINGS_RUN)
        result = check_required(&parser);
    if (result == SETTINGS_RUN)
        check_doubts(&parser);
    return result;
}

static void print_table(const struct setting *table)
{
    for (; table && table->name; table++)
        setting_print_help(table);
}

static void print_help(const struct program *program)
{
    const char *path = SETTINGS_DEFAULT_PATH;
    bool off = false;
    const struct setting built_in[] = {
        {"config", SETTING_PATH, &path, .help = "the settings file"},
        {"help", SETTING_FLAG, &off, .help = "show this help"},
        {"version", SETTING_FLAG, &off, .help = "show the version"},
        {0},
    };

    printf("Usage: %s %s\n\n%s\n\nOptions:\n", program->name, program->usage, program->summary);
    print_table(program->settings);
    print_table(program->shared);
    print_table(program->section ? built_in : built_in + 1);
    if (program->section)
        printf("\nEach option is also a key in the settings file, at the top or under [%s].\n"
               "Sizes read 512M or 4GiB; times 250ms or 10s; addresses host, host:port or\n"
               "[v6]:port.\n",
               program->section);
}

void settings_print_version(void)
{
    printf("%s (rpswap) %s\n", program_invocation_short_name, RPSWAP_VERSION);
}

void settings_load(const struct program *program, int argc, char *const *argv)
{
    struct problem problem;
    int outcome = settings_parse(program, argc, argv, &problem);

    if (outcome == SETTINGS_RUN)
        return;
    if (outcome < 0)
        exit(problem_print(&problem, EXIT_USAGE));
    if (outcome == SETTINGS_HELP)
        print_help(program);
    else
        settings_print_version();
    exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

void settings_reject(const char *format, ...)
{
    struct problem problem;
    va_list args;

    va_start(args, format);
    vsnprintf(problem.text, sizeof(problem.text), format, args);
    va_end(args);
    exit(problem_print(&problem, EXIT_USAGE));
}
