/*
 * The process's log, on standard error. Once log_start() has been called, logging never blocks,
 * takes a lock or allocates, so any thread may log, on the paging path too: lines go through a
 * fixed ring to a writer thread, and are dropped and counted if that falls behind. Before then,
 * lines are written directly, which suits command-line tools.
 *
 * Bytes that are not printable ASCII become '?', and long lines are cut.
 */
#pragma once

#include "proto/core.h"

/* Lines start with "`program`: ", except in the journal. The string must outlive the log. */
void log_set_program(const char *program);

/* Leaves out lines that matter less than `level`. The default is LEVEL_INFO. */
void log_set_level(enum log_level level);

/* Starts the writer thread, and has log_flush() called at exit. Returns 0 or -errno. */
int log_start(void);

/* Waits, for a second at most, until what has been logged is written. */
void log_flush(void);

void log_line(enum log_level level, const char *line);
void log_format(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_error(...)   log_format(LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_format(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...)    log_format(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...)   log_format(LEVEL_DEBUG, __VA_ARGS__)
