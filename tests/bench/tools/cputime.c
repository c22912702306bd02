/* cputime PID...: the microseconds of processor time that they have used, in all their threads.
 * /proc either rounds to ticks or forgets the threads that have ended. */
#include "tests/bench/rig.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static int64_t used_ns(const char *pid)
{
    char *end;
    long number = strtol(pid, &end, 10);
    clockid_t clock;
    struct timespec used;

    if (*end || number <= 0 || clock_getcpuclockid((pid_t)number, &clock) != 0 ||
        clock_gettime(clock, &used) < 0)
        rig_fail(pid, "no such process");
    return (int64_t)used.tv_sec * 1000000000 + used.tv_nsec;
}

int main(int argc, char **argv)
{
    int64_t sum_ns = 0;

    for (int i = 1; i < argc; i++)
        sum_ns += used_ns(argv[i]);
    printf("%" PRId64 "\n", sum_ns / 1000);
    return 0;
}
