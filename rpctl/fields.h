/* Reads a daemon's status report, for the commands that present it. Results are borrowed. */
#pragma once

#include <jansson.h>

/* `path` is a key, or "object.key". NULL if there is no such field. */
json_t *field_get(const json_t *report, const char *path);
void field_remove(json_t *report, const char *path);

/* "" if it is missing. */
const char *field_text(const json_t *report, const char *path);

/* Its address, device or socket: what tells apart two of the same name. */
const char *field_endpoint(const json_t *report);

/* Only printable ASCII from a report is ever shown: anything else becomes '?'. */
static inline char plain_char(char letter)
{
    return (char)(letter >= ' ' && letter <= '~' ? letter : '?');
}
