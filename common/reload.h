/*
 * The admin command of a lender or a trader
 *
 *     reload   reads the settings and the keys again, and applies all that it can or nothing.
 *
 * Its result has "role", "keys", "ended_connections", a list of "warnings", and in "needs_restart"
 * the changed settings that it could not apply. A daemon whose key file is a systemd credential
 * cannot read the original, and answers {"wants_keys": true} unless the request has the file's text
 * in "keys". With "keys_are_a_guess", one of those must be a key that it has already.
 *
 * A client reloads by handing over to itself: see rpclient/takeover/upgrade.h.
 */
#pragma once

#include "common/daemon.h"
#include "common/shell.h"

struct reload;

struct reload_ops {
    const char *role; /* as in its status */
    /* Returns its program, whose settings have their defaults and are not the ones in use. */
    const struct program *(*prepare)(void *user);
    /* Those have been read, and all is well. The daemon and the shell have their new values. */
    void (*apply)(void *user, struct reload *reload);
};

/* All arguments must outlive it. Returns 0, or logs why not and returns a negative errno. */
int reload_new(struct daemon *daemon, struct shell *shell, const struct reload_ops *ops, void *user,
               struct reload **reload);
/* Call it after daemon_close(). Takes NULL. */
void reload_free(struct reload *reload);

void reload_command(struct reload *reload, struct admin_call *call, const json_t *request);

/* For `apply`: reports the setting as one that needs a restart, if it `differs`. */
void reload_note_fixed(struct reload *reload, const char *name, bool differs);
/* The same for a setting whose values are strings, or NULL. */
void reload_compare_fixed(struct reload *reload, const char *name, const char *running,
                          const char *read);
/* For `apply`: whether the daemon now connects with another key. */
bool reload_has_new_first_key(const struct reload *reload);
