/*
 * An LD_PRELOAD library that times the turns of a process's event loop: the processor time that its
 * main thread uses between two calls of epoll_wait(). For each that takes 200 us or more, it
 * appends the microseconds as a line to the file turns.PID of the current folder.
 */
#include <fcntl.h>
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

static uint64_t used_us(void)
{
    struct timespec used;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return (uint64_t)used.tv_sec * 1000000 + (uint64_t)used.tv_nsec / 1000;
}

int epoll_wait(int epfd, struct epoll_event *events, int maxevents, int timeout)
{
    if (!is_main)
        return epoll_pwait(epfd, events, maxevents, timeout, NULL);

    uint64_t turn_us = began_us ? used_us() - began_us : 0;

    if (turn_us >= SHORT_TURN_US)
        dprintf(record_fd, "%llu\n", (unsigned long long)turn_us);

    int count = epoll_pwait(epfd, events, maxevents, timeout, NULL);

    began_us = used_us();
    return count;
}
