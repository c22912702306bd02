/*
 * What the daemons' main functions share: the common options, the key, and the admin socket.
 *
 *     struct daemon daemon;
 *     daemon_configure(&daemon, &program, DAEMON_SERVES | DAEMON_PEER, argc, argv);
 *     ... make the shell from daemon.keys and daemon.traders ...
 *     if (daemon_open_admin(&daemon, base, commands, user) < 0) ...
 *     ... run ...
 *     daemon_close(&daemon);
 */
#pragma once

#include "common/admin/admin.h"
#include "common/settings/key.h"
#include "common/settings/settings.h"
#include "proto/core.h"

/* Which options a program takes, beside --key and --log-level. */
enum daemon_role {
    DAEMON_SERVES = 1 << 0,       /* --control; it also dumps no core, and ignores SIGPIPE */
    DAEMON_TRADERS = 1 << 1,      /* --traders, which is required */
    DAEMON_NAMED = 1 << 2,        /* --name and --domain */
    DAEMON_KEY_OPTIONAL = 1 << 3, /* it calls daemon_load_key() if it will use the network */
    DAEMON_PEER = DAEMON_TRADERS | DAEMON_NAMED, /* a lender or a client */
};

struct daemon {
    const char *program; /* its section's name */
    const char *key_path;
    struct key_ring keys;
    const char *traders; /* joined by commas */
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    enum domain_origin domain_origin;
    enum log_level log_level;
    const char *control_path; /* NULL for the default */
    struct settings_warnings warnings;
    struct admin *admin;

    /* As given to daemon_configure(). */
    unsigned roles;
    int argc;
    char *const *argv;
};

/*
 * Does settings_load() with the common options added, fills in their defaults, starts the log at
 * the level asked for, and loads the key. Like settings_load(), it returns only if all is well.
 */
void daemon_configure(struct daemon *daemon, const struct program *program, unsigned roles,
                      int argc, char *const *argv);

/*
 * Reads the settings of `running` again, into `fresh` and the targets of `program`, but not the
 * keys. It changes nothing else, and may wait for a file. Returns 0 or a negative errno.
 */
int daemon_reconfigure(struct daemon *fresh, const struct daemon *running,
                       const struct program *program, struct problem *problem);

/* Fails if its traders are not `earlier`, and none of them has an address. May wait for DNS. */
int daemon_check_traders(const struct daemon *daemon, const char *earlier, struct problem *problem);

/* In place of daemon_configure(), for one that serves and whose fields another process has set. */
void daemon_inherit(const struct daemon *daemon);

/* Returns only if the key is good. */
void daemon_load_key(struct daemon *daemon);

/* The keys' fingerprints, as a list for its status. */
json_t *daemon_report_keys(const struct daemon *daemon);
/* Likewise, the doubts about its settings. */
json_t *daemon_report_warnings(const struct settings_warnings *warnings);

/* Opens the admin socket. Returns 0, or logs why not and returns a negative errno. */
int daemon_open_admin(struct daemon *daemon, struct event_base *base,
                      const struct admin_command *commands, void *user);

/* Closes the admin socket, if it is open, and wipes the keys. Call it before freeing `base`. */
void daemon_close(struct daemon *daemon);
