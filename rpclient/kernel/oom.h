/*
 * Makes a host whose swap writes find no room behave as if its swap were full. The kernel counts
 * the device's free slots, so by itself it would try those writes again for ever and kill nobody. A
 * thread of its own watches the host, with files that were opened beforehand.
 */
#pragma once

#include "base/base.h"

struct oom_watch;

/* Call it once at most, after protect_process(). If it cannot, it logs why and returns NULL. */
struct oom_watch *oom_watch_start(void);

/*
 * Takes the count of writes that have found no room, and adds to `*kills` the runs of the OOM
 * killer since the last call. It makes a system call only when such writes begin.
 */
void oom_watch_turn(struct oom_watch *watch, uint64_t roomless_writes, uint64_t *kills);
