/*
 * A daemon's JSON status, for people. The layout follows from the data, so a new field needs no
 * change here:
 *
 *   - "role" and "name" make the heading, and "health" and its "cause" come next;
 *   - a key's suffix gives the unit: "_bytes", "_ns" or "_percent";
 *   - an object's fields share a line;
 *   - each object in a list, such as "lenders", gets a block of its own, headed "lender: NAME".
 *
 * Only printable ASCII from the status reaches `out`.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

void render_status(FILE *out, json_t *status, bool colour);
