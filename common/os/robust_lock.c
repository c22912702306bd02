#include "common/os/robust_lock.h"

#include <errno.h>
#include <time.h>

#define GUARD UINT64_C(0x7270737761706c6b)

void robust_lock_init(struct robust_lock *lock)
{
    pthread_mutexattr_t attributes;

    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&lock->mutex, &attributes);
    pthread_mutexattr_destroy(&attributes);
    lock->guard_before = lock->guard_after = GUARD;
}

static int lock_within(pthread_mutex_t *mutex, uint64_t wait_ns)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);

    uint64_t due = (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec + wait_ns;

    return pthread_mutex_clocklock(
        mutex, CLOCK_MONOTONIC, &(struct timespec){(time_t)(due / SECOND), (long)(due % SECOND)});
}

int robust_lock_take(struct robust_lock *lock, uint64_t wait_ns)
{
    if (lock->guard_before != GUARD || lock->guard_after != GUARD)
        return -EBADMSG;

    int error =
        wait_ns == NEVER ? pthread_mutex_lock(&lock->mutex) : lock_within(&lock->mutex, wait_ns);

    return -(error == EOWNERDEAD ? pthread_mutex_consistent(&lock->mutex) : error);
}

void robust_lock_release(struct robust_lock *lock)
{
    pthread_mutex_unlock(&lock->mutex);
}

int robust_lock_pass(struct robust_lock *lock, uint64_t wait_ns)
{
    int error = robust_lock_take(lock, wait_ns);

    if (!error)
        robust_lock_release(lock);
    return error;
}
