/* A file that exists while lending is paused, so that a restart does not end the pause. */
#pragma once

#include "common/daemon.h"

struct pause_file;

/*
 * `state_dir` may be NULL, and `port` is the one that was asked for. Returns 0, or logs why not and
 * returns a negative errno.
 */
int pause_file_new(struct event_base *base, const struct daemon *daemon, const char *state_dir,
                   uint16_t port, struct pause_file **file);
/* Takes NULL. */
void pause_file_free(struct pause_file *file);

/* What the file said at the start, or was last told. */
bool pause_file_get(const struct pause_file *file);
/* Has another thread bring the file into line, since a disk may be slow. */
void pause_file_set(struct pause_file *file, bool paused);
bool pause_file_is_busy(const struct pause_file *file);

/* Why the last change could not be stored, or NULL. */
const char *pause_file_trouble(const struct pause_file *file);
