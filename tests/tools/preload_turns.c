/*
 * An LD_PRELOAD library that times the turns of a process's event loop: the processor time that its
 * main thread uses between two calls of epoll_wait(). For each that takes 200 us or more, it
 * appends a line to the file turns.PID of the current folder: the microseconds that it took, and
 * when it ended, by the clock of `perf record -k monotonic`.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum {
    SHORT_TURN_US = 200,
};

static _Thread_local bool is_main;
static int record_fd;
static uint64_t began_us;

__attribute__((constructor)) static void open_record(void)
{
    char path[32];

    snprintf(path, sizeof path, "turns.%d", getpid());
    record_fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (record_fd < 0)
        abort();
    is_main = true;
}

static uint64_t clock_us(clockid_t clock)
{
    struct timespec time;

    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * 1000000 + (uint64_t)time.tv_nsec / 1000;
}

int epoll_wait(int epfd, struct epoll_event *events, int maxevents, int timeout)
{
    if (!is_main)
        return epoll_pwait(epfd, events, maxevents, timeout, NULL);

    uint64_t turn_us = began_us ? clock_us(CLOCK_THREAD_CPUTIME_ID) - began_us : 0;

    if (turn_us >= SHORT_TURN_US)
        dprintf(record_fd, "%" PRIu64 " %" PRIu64 "\n", turn_us, clock_us(CLOCK_MONOTONIC));

    int count = epoll_pwait(epfd, events, maxevents, timeout, NULL);

    began_us = clock_us(CLOCK_THREAD_CPUTIME_ID);
    return count;
}
