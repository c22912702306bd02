/* One entry of a settings table: how each kind is read and described. For
 * common/settings/settings.c. */
#pragma once

#include "common/settings/settings.h"

/* Checks `text` and stores it in the target. Returns 0, or a negative errno with a problem. */
int setting_assign(const struct setting *setting, const char *text, struct problem *problem);

/* What stands for the value in --help, such as "SIZE". It is empty for a flag. */
const char *setting_placeholder(const struct setting *setting);

/* Prints its entry in --help, with what the target now holds as the default. */
void setting_print_help(const struct setting *setting);
