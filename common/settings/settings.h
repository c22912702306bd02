/*
 * Long options and the settings file, both read through one table that a program provides:
 *
 *     const struct setting table[] = {
 *         {"size", SETTING_SIZE, &config.size_bytes, .help = "size of the device"},
 *         {"mode", SETTING_CHOICE, &mode, .help = "where pages go", .choices = mode_names},
 *         {0},
 *     };
 *
 * A target holds its default beforehand, and --help shows it. Options win over the program's
 * section of the file, and that wins over the keys at the top. --help, --version and --config are
 * built in. Strings that are stored in targets last until exit.
 */
#pragma once

#include "common/os/problem.h"

#define SETTINGS_DEFAULT_PATH "/etc/rpswap/rpswap.conf"
#define STATE_DEFAULT_DIR     "/var/lib/rpswap"
#define SETTING_ALL           UINT64_MAX

/* Beside each kind is the type of its target. */
enum setting_kind {
    SETTING_FLAG,        /* bool: --swap, --swap=no, --swap no or --no-swap */
    SETTING_SIZE,        /* uint64_t, in bytes */
    SETTING_SIZE_OR_ALL, /* the same, with SETTING_ALL for "all" */
    SETTING_TIME,        /* uint64_t, in nanoseconds */
    SETTING_COUNT,       /* uint64_t */
    SETTING_PERCENT,     /* unsigned */
    SETTING_CHOICE,      /* unsigned, or an enum: an index into `choices` */
    SETTING_NAME,        /* char[NAME_BYTES] */
    SETTING_PATH,        /* const char * */
    SETTING_ADDRESS,     /* const char *: "host", "host:port" or "[v6]:port"; not yet resolved */
    SETTING_ADDRESSES,   /* const char *: one or more of those, joined by bare commas */
};

struct setting {
    const char *name; /* without the dashes; NULL ends a table */
    enum setting_kind kind;
    void *target;
    const char *help;
    bool required;
    uint64_t min, max; /* for sizes, times, counts and percents; a `max` of 0 sets no limit */
    const char *const *choices; /* ends with NULL */
    const char *yields_to; /* an option that, on the command line, hides this key in the file */
    bool *is_option;       /* if not NULL, set to whether it is on the command line */
};

enum {
    SETTINGS_MAX = 64, /* in both tables of a program */
    SETTINGS_WARNINGS_MAX = 8,
};

/* Of settings that keep their effect but are probably a slip. Each is one line of plain text. */
struct settings_warnings {
    struct problem at[SETTINGS_WARNINGS_MAX];
    size_t count;
};

struct program {
    const char *name;    /* as typed: "rpsrvd", "rptrader serve" */
    const char *usage;   /* what follows the name in the usage line */
    const char *summary; /* for --help; no final newline */
    const char *section; /* its section of the file, such as "rpsrvd"; NULL to read no file */
    const struct setting *settings;     /* may be NULL */
    const struct setting *shared;       /* a second table, for common/daemon.c; may be NULL */
    const char *operand_name;           /* "FILE", if it takes one argument that is no option */
    const char **operand;               /* where that goes */
    bool checks_whole_file;             /* also refuse a slip in what is meant for other programs */
    struct settings_warnings *warnings; /* added to, for the caller to show; may be NULL */
};

enum settings_outcome {
    SETTINGS_RUN,
    SETTINGS_HELP,
    SETTINGS_VERSION,
};

/*
 * Fills the targets from argv[1] onwards and from the file. For a subcommand, pass argc - 1 and
 * argv + 1. Returns only if the program should run: it exits with 0 after --help or --version,
 * and with EXIT_USAGE after one message.
 */
void settings_load(const struct program *program, int argc, char *const *argv);

/* The same, but it prints nothing. Returns an enum settings_outcome, or a negative errno. */
int settings_parse(const struct program *program, int argc, char *const *argv,
                   struct problem *problem);

/* For a fault that a table cannot express: prints one message and exits with EXIT_USAGE. */
_Noreturn void settings_reject(const char *format, ...) PRINTF_LIKE(1, 2);

/* Prints "rpsrvd (rpswap) 0.2.0". */
void settings_print_version(void);
