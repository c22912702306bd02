/* rpclient's command line and settings. */
#pragma once

#include "common/daemon.h"
#include "rpclient/admin/cache_control.h"
#include "rpclient/core/client.h"
#include "rpclient/disk/volume.h"
#include "rpclient/frontend.h"

#include <limits.h>

enum {
    OPTIONS_LIST_BYTES = 128,
    OPTIONS_TRADERS_BYTES = TRADERS_MAX * 272,
};

struct options {
    struct client_config client;
    struct cache_config cache;
    struct frontend_config frontend;
    struct volume_config disk; /* its path is NULL if there is none */
    bool standby, oom_kill;
};

/* The settings that last as long as the client. A path that is not set is empty. */
struct options_fixed {
    uint64_t size_bytes, stretch_bytes, reserve_bytes, identity, seat, cache_limit_bytes;
    uint32_t mode, swap, domain_origin;
    char name[NAME_BYTES], domain[NAME_BYTES];
    char device_path[PATH_MAX], socket_path[PATH_MAX], disk_path[PATH_MAX], control_path[PATH_MAX];
    /* These may change, but only as far as is safe. */
    char traders[OPTIONS_TRADERS_BYTES];
    struct key_ring keys;
};

/* The settings that rpctl can change too. */
struct options_tuning {
    uint64_t cache_bytes, slice_ns, period_ns;
    uint32_t policy, prefetch, no_spare;
};

/* What a successor has read, but could not apply. The first two are lists with commas. */
struct options_overruled {
    char settings[OPTIONS_LIST_BYTES];
    struct fingerprint_text kept_keys; /* they have left the file */
    struct settings_warnings warnings;
};

/* All of them, for another process of the same program. Its pointers mean nothing there. */
struct options_copy {
    struct options options;
    enum log_level log_level;
};

/* Like daemon_configure(), it returns only if the program should run. */
void options_load(struct options *options, struct daemon *daemon, int argc, char **argv);

void options_fix(const struct options *options, const struct daemon *daemon,
                 struct options_fixed *fixed);
struct options_tuning options_tuning(const struct options *options);

/*
 * For a successor, whose settings then point into `fixed`. The first follows options_load(), and
 * likewise returns only if all is well; its `key_sets` are from client_key_sets(). The second takes
 * the place of options_load().
 */
void options_keep(struct options *options, struct daemon *daemon, const struct options_fixed *fixed,
                  uint32_t key_sets, struct options_overruled *overruled);
void options_inherit(struct options *options, struct daemon *daemon,
                     const struct options_fixed *fixed, const struct options_copy *copy);
