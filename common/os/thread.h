/* Threads for slow workers that the event loop must never wait for. */
#pragma once

#include <pthread.h>
#include <stddef.h>

/*
 * Starts a detached thread with every signal blocked, and with ordinary scheduling even if the
 * caller is real-time. Keep `stack_bytes` small, as mlockall() pins all of it. Returns 0 or -errno.
 */
int thread_start_background(void *(*body)(void *), void *argument, size_t stack_bytes);
