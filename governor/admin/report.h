/* What the governor says of itself. docs/governor.md describes the fields. */
#pragma once

#include "governor/driver.h"

#include <jansson.h>

/* Returns a new reference, or NULL when out of memory. */
json_t *governor_report(const struct driver *driver);

/* One line, for `systemctl status`. */
void governor_summarise(const struct driver *driver, char *line, size_t size);
