#include "common/os/problem.h"

#include "common/os/text.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

int problem_set(struct problem *problem, int error, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vsnprintf(problem->text, sizeof(problem->text), format, args);
    va_end(args);
    return error;
}

int problem_prefix(struct problem *problem, int error, const char *format, ...)
{
    struct problem cause = *problem;
    va_list args;

    va_start(args, format);
    vsnprintf(problem->text, sizeof(problem->text), format, args);
    va_end(args);

    size_t used = strlen(problem->text);

    snprintf(problem->text + used, sizeof(problem->text) - used, "%s", cause.text);
    return error;
}

int problem_print(const struct problem *problem, int status)
{
    struct problem plain = *problem;

    /* It may quote bad input, which must neither add lines nor command the terminal. */
    text_make_plain(plain.text);
    fprintf(stderr, "%s: %s\n", program_invocation_short_name, plain.text);
    return status;
}
