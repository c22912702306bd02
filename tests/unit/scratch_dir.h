/* cmocka fixtures that run a test inside a new, empty directory. */
#pragma once

#include <sys/types.h>

int scratch_dir_enter(void **state);
int scratch_dir_leave(void **state);

/* Creates or replaces a file, and fails the test if it cannot. */
void scratch_dir_write(const char *path, const char *text, mode_t mode);

/* Fails the test, showing both, unless `text` contains `part`. */
void assert_mentions(const char *text, const char *part);
