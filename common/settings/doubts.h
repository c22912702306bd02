/*
 * Settings that are valid, but can hardly mean what they say. They keep their effect, and each
 * draws a warning. For common/settings/settings.c.
 */
#pragma once

#include "common/settings/file.h"
#include "common/settings/settings.h"
#include "proto/control.h"

enum {
    DOUBTS_LINES_MAX = 4 * SETTINGS_MAX, /* every key, at the top and in each section */
};

/* The latest line that has set a key in a section. */
struct noted_line {
    const char *section; /* NULL while this is unused */
    char key[32];
    char value[NAME_BYTES]; /* cut to the length of a name */
    int number;
};

/* Set the first two, and zero the rest. */
struct doubts {
    struct settings_warnings *warnings; /* NULL to give none */
    const char *path;                   /* of the file */
    struct noted_line lines[DOUBTS_LINES_MAX];
};

/* Warns of a repeated key, a missing unit or a legacy encoding. `section` is kept, not copied. */
void doubts_check_line(struct doubts *doubts, const char *section,
                       const struct settings_line *line);

/* Warns of an option that lacks its unit. */
void doubts_check_option(struct doubts *doubts, const char *name, const char *value);

/*
 * After the last line: warns if a lender and a client that share the file would not share a domain.
 * `option` is the value of --domain, or NULL, for the daemon that owns `section`.
 */
void doubts_check_domains(struct doubts *doubts, const char *section, const char *option);
