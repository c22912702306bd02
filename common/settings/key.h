/* The cluster key: 32 random bytes, kept in a file as one line of base64. */
#pragma once

#include "common/os/problem.h"

#define KEY_DEFAULT_PATH "/etc/rpswap/cluster.key"

enum {
    CLUSTER_KEY_BYTES = 32,
};

struct cluster_key {
    uint8_t bytes[CLUSTER_KEY_BYTES];
};

/* Writes a new key to a new file of mode 0600. It never replaces a file: that is -EEXIST. */
int key_create(const char *path, struct problem *problem);

/* Returns 0 or a negative errno: -EPERM if others may use the file, -EINVAL if it holds no key. */
int key_load(const char *path, struct cluster_key *key, struct problem *problem);

void key_wipe(struct cluster_key *key);

/* Keeps this process's memory out of core dumps. Creating or loading a key does so too. */
void key_forbid_core_dumps(void);
