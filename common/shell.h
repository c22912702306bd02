/*
 * Drives any `struct core` with libevent, real sockets and the real clock, on one thread.
 *
 *     shell_new(keys, &shell);
 *     ... make the core with shell_io(shell) ...
 *     shell_attach(shell, core);
 *     shell_listen(shell, &addr);            if it serves
 *     shell_find_traders(shell, "a,b,c");    if it needs traders
 *     shell_run(shell);
 *     ... free the core, and every event on shell_base(shell) ...
 *     shell_free(shell);
 *
 * A turn of the loop runs the events that are ready, delivers a bounded number of control
 * messages, calls the core's `run` and then the turn hook. Only control traffic allocates.
 *
 * A call that returns -errno has logged one message that names the cause.
 */
#pragma once

#include "common/net/key_ring.h"
#include "proto/core.h"

struct event_base;
struct shell;

/* Copies `keys`. Ignores SIGPIPE and raises RLIMIT_NOFILE. */
int shell_new(const struct key_ring *keys, struct shell **shell);

/* Gives closing connections up to a second to deliver. Never calls the core. Takes NULL. */
void shell_free(struct shell *shell);

struct io *shell_io(struct shell *shell);

const struct key_ring *shell_keys(const struct shell *shell);

/* Ends the connections of any other key, and returns how many peers had connected with one. */
size_t shell_set_keys(struct shell *shell, const struct key_ring *keys);

/* For the program's own events. It has one priority: keep each callback's work bounded. */
struct event_base *shell_base(struct shell *shell);

/* The monotonic clock that the core is given. */
uint64_t shell_now(void);

/* Names the core, once. If it takes datagrams, it can transmit to IPv4 and IPv6 from now on. */
int shell_attach(struct shell *shell, struct core *core);

/*
 * Accepts connections at `addr`, and datagrams too if the core takes them. Call it at most once,
 * after shell_attach(). net_any() gives "all addresses". A port of 0 is replaced by a free one.
 */
int shell_listen(struct shell *shell, struct addr *addr);

/*
 * Has the core's `traders` called from the loop: once in any case, and then whenever the names
 * in `list` resolve differently. A later call that succeeds replaces the list. Returns -EINVAL for
 * bad syntax.
 */
int shell_find_traders(struct shell *shell, const char *list);

/*
 * Has `hook` called after each `run` of the core. It returns true if it gave the core more work,
 * and then `run` and `hook` are called again before the loop sleeps.
 */
void shell_on_turn(struct shell *shell, bool (*hook)(void *user, uint64_t now), void *user);

/* For the turn hook of a program that has callers of its own: see gather_note(). */
void shell_note_requests(struct shell *shell, uint64_t arrived, unsigned outstanding);

/* Has `handler` called from the loop on each SIGTERM or SIGINT. Until then, they kill. */
int shell_on_signal(struct shell *shell, void (*handler)(void *user, int number), void *user);

/* Loops until shell_stop(). May be called again afterwards. */
int shell_run(struct shell *shell);

/* Makes shell_run() return at the end of this turn. */
void shell_stop(struct shell *shell);
