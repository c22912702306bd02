/*
 * A lock in shared memory that outlives its holder: it comes free the moment that the holding
 * thread dies. A descriptor would stay open until the process's last thread had ended, and that
 * one may be waiting for the very device that nobody is serving.
 */
#pragma once

#include "base/base.h"

#include <pthread.h>

struct robust_lock {
    uint64_t guard_before; /* the C library may hang or abort on a mutex that was overwritten */
    pthread_mutex_t mutex;
    uint64_t guard_after;
};

void robust_lock_init(struct robust_lock *lock);

/* Returns 0, -ETIMEDOUT after `wait_ns`, which may be 0 or NEVER, or another -errno if damaged. */
int robust_lock_take(struct robust_lock *lock, uint64_t wait_ns);
void robust_lock_release(struct robust_lock *lock);

/* Waits as robust_lock_take() does until nobody holds it, and leaves it free. */
int robust_lock_pass(struct robust_lock *lock, uint64_t wait_ns);
