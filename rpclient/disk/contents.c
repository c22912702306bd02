#include "rpclient/disk/contents.h"

#include "base/units.h"
#include "rpclient/disk/disk.h"

#include <blkid.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CURE "name another disk or, if nothing on it is needed, run mkswap on it"

/* Only reading all of a device shows it to be blank, and the start must not take minutes. */
#define DEVICE_SCAN_MAX_BYTES GIB

/* Zeros fill the rest of the header, so that whatever is made over it also unmakes it. */
static const char label[] = "rpswap disk 1\nSealed pages, of no use once their client has ended.\n";

static bool all_zero(const uint8_t *bytes, size_t size)
{
    return size == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static int unreadable(struct problem *problem, int error)
{
    return problem_set(problem, error, "cannot read it: %s", strerror(-error));
}

static int judge_signature(blkid_probe probe, struct problem *problem)
{
    const char *type = "unknown";

    if (blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL) == 0)
        return problem_set(problem, -EEXIST,
                           "it holds a partition table (%s); name one of its partitions", type);
    blkid_probe_lookup_value(probe, "TYPE", &type, NULL);
    if (strcmp(type, "swap") == 0)
        return 1;
    if (strcmp(type, "swsuspend") == 0)
        return problem_set(problem, -EEXIST, "it holds a hibernation image; " CURE);
    return problem_set(problem, -EEXIST, "it holds data of type %s; " CURE, type);
}

/* Returns 1 for a swap signature alone, 0 for no signature, and refuses any other. */
static int find_signature(int fd, struct problem *problem)
{
    enum {
        FOUND = 0,
        NOTHING = 1,
        AMBIGUOUS = -2
    };
    blkid_probe probe = blkid_new_probe();
    int outcome = -1, result = 0;

    if (probe && blkid_probe_set_device(probe, fd, 0, 0) == 0 &&
        blkid_probe_enable_partitions(probe, true) == 0)
        outcome = blkid_do_safeprobe(probe);
    if (outcome == FOUND)
        result = judge_signature(probe, problem);
    else if (outcome == AMBIGUOUS)
        result = problem_set(problem, -EEXIST, "it holds several signatures; " CURE);
    else if (outcome != NOTHING)
        result = unreadable(problem, -EIO);
    blkid_free_probe(probe);
    return result;
}

static int check_blank(int fd, bool is_device, uint64_t size_bytes, uint8_t *chunk,
                       struct problem *problem)
{
    for (off_t at = 0; (uint64_t)at < size_bytes;) {
        if (!is_device)
            at = lseek(fd, at, SEEK_DATA);
        if (at < 0)
            return errno == ENXIO ? 0 : unreadable(problem, -errno);

        ssize_t got = pread(fd, chunk, DISK_HEADER_BYTES, at);

        if (got <= 0)
            return unreadable(problem, got < 0 ? -errno : -EIO);
        if (!all_zero(chunk, (size_t)got))
            return problem_set(problem, -EEXIST, "it holds data that is not ours; " CURE);
        if (is_device && size_bytes > DEVICE_SCAN_MAX_BYTES)
            return problem_set(problem, -EEXIST,
                               "it has no signature, and over %s is too much to search for "
                               "data; " CURE,
                               size_format(DEVICE_SCAN_MAX_BYTES).text);
        at += got;
    }
    return 0;
}

static bool has_our_header(int fd, uint8_t *chunk)
{
    return pread(fd, chunk, DISK_HEADER_BYTES, 0) == DISK_HEADER_BYTES &&
           memcmp(chunk, label, sizeof(label)) == 0 &&
           all_zero(chunk + sizeof(label), DISK_HEADER_BYTES - sizeof(label));
}

int contents_identify(int fd, bool is_device, uint64_t size_bytes, struct problem *problem)
{
    /* This comes first because some formats, such as RAID members, leave the start alone. */
    int found = size_bytes ? find_signature(fd, problem) : 0;

    if (found)
        return found < 0 ? found : CONTENTS_SWAP;

    uint8_t *chunk = malloc(DISK_HEADER_BYTES);

    if (!chunk)
        return unreadable(problem, -ENOMEM);

    bool ours = has_our_header(fd, chunk);
    int error = ours ? 0 : check_blank(fd, is_device, size_bytes, chunk, problem);

    free(chunk);
    if (error)
        return error;
    return ours ? CONTENTS_OURS : CONTENTS_ZEROS;
}

int contents_mark_ours(int fd)
{
    uint8_t *header = aligned_alloc(PAGE_BYTES, DISK_HEADER_BYTES);
    int error = 0;

    if (!header)
        return -ENOMEM;
    memset(header, 0, DISK_HEADER_BYTES);
    memcpy(header, label, sizeof(label));

    ssize_t written = pwrite(fd, header, DISK_HEADER_BYTES, 0);

    if (written < 0 || fdatasync(fd) < 0)
        error = -errno;
    else if (written != DISK_HEADER_BYTES)
        error = -EIO;
    free(header);
    return error;
}
