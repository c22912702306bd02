/* The monotonic clock. */
#pragma once

#include "base/base.h"

#include <time.h>

static inline uint64_t clock_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static inline struct timespec clock_timespec(uint64_t time_ns)
{
    return (struct timespec){(time_t)(time_ns / SECOND), (long)(time_ns % SECOND)};
}

static inline void clock_sleep(uint64_t time_ns)
{
    struct timespec time = clock_timespec(time_ns);

    nanosleep(&time, NULL);
}
