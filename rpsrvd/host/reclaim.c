#include "rpsrvd/host/reclaim.h"

#include <string.h>
#include <unistd.h>

void reclaim_read_pages(struct reclaim *reclaim, enum reclaim_source source, struct procfile *file,
                        int dir_fd, const char *path)
{
    const uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
    bool host = source == RECLAIM_VMSTAT;
    uint64_t evicted = 0, refaulted = 0, restored = 0, written = 0;
    /* v1 counts no evictions as such. Pages that leave the cgroup are the nearest thing. */
    const struct procfile_term v1_terms[] = {
        {"total_workingset_refault_anon", &refaulted},
        {"total_workingset_refault_file", &refaulted},
        {"total_pgpgout", &evicted},
        {0},
    };
    const struct procfile_term terms[] = {
        {"workingset_refault_anon", &refaulted},
        {"workingset_refault_file", &refaulted},
        {"workingset_refault", &refaulted}, /* before Linux 5.9 */
        {"workingset_restore_anon", &restored},
        {"workingset_restore_file", &restored},
        {"workingset_restore", &restored},
        {"nr_dirtied", &written},
        /* The host's two counts leave out what is evicted to keep a cgroup within its limit. */
        {host ? "pgsteal_kswapd" : "pgsteal", &evicted},
        {host ? "pgsteal_direct" : NULL, &evicted},
        {0},
    };

    procfile_add_up(file, dir_fd, path, source == RECLAIM_CGROUP_V1 ? v1_terms : terms);
    reclaim->evicted_bytes = evicted * page_bytes;
    reclaim->refaulted_bytes = refaulted * page_bytes;
    reclaim->restored_bytes = restored * page_bytes;
    reclaim->written_bytes = written * page_bytes;
}

/* The first line is "some avg10=0.00 avg60=0.00 avg300=0.00 total=MICROSECONDS". */
uint64_t reclaim_read_stall_ns(struct procfile *file, int dir_fd, const char *path)
{
    struct procfile_reader reader;
    const char *line = procfile_start(&reader, file, dir_fd, path) ? NULL : procfile_line(&reader);
    const char *total = line ? strstr(line, "total=") : NULL;
    uint64_t stalled_us = 0;

    if (total)
        procfile_field(total, "total=", &stalled_us);
    return stalled_us * MICROSECOND;
}
