/* grow START_MIB END_MIB MIB_PER_S: dirty START_MIB of memory at once, then more at that rate. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

enum {
    PAGE_BYTES = 4096,
    STEPS_PER_MIB = 4,
    STEP_BYTES = (1 << 20) / STEPS_PER_MIB,
    SECOND = 1000000000,
};

/* Keeps to a timetable, so that a step that was held up does not slow the growth. */
static void wait_turn(struct timespec *due, long pause_ns)
{
    due->tv_nsec += pause_ns;
    due->tv_sec += due->tv_nsec / SECOND;
    due->tv_nsec %= SECOND;
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, due, NULL);
}

int main(int argc, char **argv)
{
    long rate = argc == 4 ? strtol(argv[3], NULL, 10) : 0;
    if (rate <= 0) {
        fputs("usage: grow START_MIB END_MIB MIB_PER_S\n", stderr);
        return 2;
    }
    size_t start = strtoul(argv[1], NULL, 10) << 20, end = strtoul(argv[2], NULL, 10) << 20;
    struct timespec due = {0};
    volatile uint8_t *bytes =
        mmap(NULL, end, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (bytes == MAP_FAILED) {
        perror("grow: mmap");
        return 1;
    }
    for (size_t at = 0; at < end; at += PAGE_BYTES) {
        if (at == start)
            clock_gettime(CLOCK_MONOTONIC, &due);
        if (at > start && at % STEP_BYTES == 0)
            wait_turn(&due, SECOND / STEPS_PER_MIB / rate);
        bytes[at] = 1;
    }
    return 0;
}
