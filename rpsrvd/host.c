#include "rpsrvd/host.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MEMINFO_PATH "/proc/meminfo"

/* Reads a line such as "MemTotal:  16303412 kB". */
static bool find_bytes(const char *text, const char *label, uint64_t *bytes)
{
    const char *line = strstr(text, label);
    char *end = NULL;

    if (!line)
        return false;
    *bytes = strtoull(line + strlen(label), &end, 10) * KIB;
    return strncmp(end, " kB\n", 4) == 0;
}

static bool read_figures(struct host *host, struct host_figures *figures)
{
    char text[512]; /* the figures are in the first three lines */
    ssize_t size = pread(host->meminfo_fd, text, sizeof(text) - 1, 0);

    text[size > 0 ? size : 0] = '\0';
    if (!find_bytes(text, "MemTotal:", &figures->total_bytes) ||
        !find_bytes(text, "MemAvailable:", &figures->available_bytes))
        return false;
    host->total_bytes = figures->total_bytes;
    return true;
}

static void host_measure(struct host_meter *meter, struct host_figures *figures)
{
    struct host *host = container_of(meter, struct host, meter);

    /* The read fails only when the kernel cannot spare a page, so there is nothing to lend. */
    if (!read_figures(host, figures))
        *figures = (struct host_figures){.total_bytes = host->total_bytes};
}

int host_open(struct host *host, struct problem *problem)
{
    struct host_figures figures;

    host->meter.measure = host_measure;
    host->meminfo_fd = open(MEMINFO_PATH, O_RDONLY | O_CLOEXEC);
    if (host->meminfo_fd < 0)
        return problem_set(problem, -errno, "cannot open %s: %s", MEMINFO_PATH, strerror(errno));
    if (read_figures(host, &figures))
        return 0;
    host_close(host);
    return problem_set(problem, -EINVAL, "%s lacks MemTotal or MemAvailable", MEMINFO_PATH);
}

void host_close(struct host *host)
{
    close(host->meminfo_fd);
    host->meminfo_fd = -1;
}
