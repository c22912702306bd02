/* The key file: one or more keys of 32 random bytes, each as a line of base64. */
#pragma once

#include "common/net/key_ring.h"
#include "common/os/problem.h"

#define KEY_DEFAULT_PATH "/etc/rpswap/cluster.key"

/* Appends a new random key. Returns 0, or a negative errno as key_ring_add() does. */
int key_generate(struct key_ring *keys);

/* Writes a new key to a new file of mode 0600. It never replaces a file: that is -EEXIST. */
int key_create(const char *path, struct problem *problem);

/* Returns 0 or a negative errno: -EPERM if others may use the file, -EINVAL if it holds no key. */
int key_load(const char *path, struct key_ring *keys, struct problem *problem);

/* Replaces the keys of an existing file, all at once or not at all. Its owner and mode stay. */
int key_store(const char *path, const struct key_ring *keys, struct problem *problem);

/* Whether the file is systemd's copy for a service, which does not change while that runs. */
bool key_is_credential(const char *path);

/* Keeps this process's memory out of core dumps. Creating or loading a key does so too. */
void key_forbid_core_dumps(void);
