/*
 * A thread for work that may wait on our own device, which the serving thread must never do. It
 * exists from the start, since it is needed most when there is no memory to make one.
 */
#pragma once

struct event_base;
struct chore;

/* Returns 0 or -errno. */
int chore_new(struct event_base *base, struct chore **chore);

/* No work may be under way. Takes NULL. */
void chore_free(struct chore *chore);

/*
 * Runs `work` on the thread, and then `done` from the event loop with its result. Until then,
 * whatever `work` touches is the thread's, and no other work may be started.
 */
void chore_start(struct chore *chore, int (*work)(void *user), void (*done)(void *user, int result),
                 void *user);
