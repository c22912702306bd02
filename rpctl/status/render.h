/*
 * A daemon's JSON status, for people, in 80 columns. rpctl/status/layout.c has the wording. A field
 * that it does not name is shown all the same, unless it is zero:
 *
 *   - a key's suffix gives the unit: "_bytes", "_ns" or "_percent";
 *   - an object's fields share a line;
 *   - each object in a list, such as "lenders", gets a block of its own, headed "lender: NAME",
 *     or a row if the list is long. One line of the summary counts their states.
 *
 * Only printable ASCII from the status reaches `out`.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* Whether standard output is a terminal, and NO_COLOR allows it. */
bool render_wants_colour(void);

void render_status(FILE *out, const json_t *status, bool colour);

/* The same without the blocks and tables of its lists. */
void render_summary(FILE *out, const json_t *status, bool colour);

/* `list` as the table that table_of(`kind`) describes, with those in trouble first. */
void render_table(FILE *out, const char *kind, const json_t *list, bool colour);
