/* Why a call failed, as one line for a person: it names the thing, the cause and the cure. */
#pragma once

#include "base/base.h"

enum {
    EXIT_USAGE = 2,    /* bad usage or settings; beside EXIT_SUCCESS and EXIT_FAILURE */
    EXIT_DEGRADED = 3, /* these two are the verdicts of --check */
    EXIT_PAGES_LOST = 4,
};

struct problem {
    char text[1024];
};

/* Both return `error`. problem_prefix() puts its text, which says where, before what is there. */
int problem_set(struct problem *problem, int error, const char *format, ...) PRINTF_LIKE(3, 4);
int problem_prefix(struct problem *problem, int error, const char *format, ...) PRINTF_LIKE(3, 4);

/* Writes "PROGRAM: text" to standard error, and returns `status`. */
int problem_print(const struct problem *problem, int status);
