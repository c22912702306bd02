#include "rpclient/disk/volume.h"

#include "base/units.h"
#include "common/os/log.h"
#include "common/os/nbd_devices.h"
#include "common/settings/settings.h"
#include "rpclient/disk/contents.h"
#include "rpclient/disk/disk.h"
#include "rpclient/disk/safety.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <signal.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Reports `errno`. */
static int cannot(struct problem *problem, const char *what)
{
    int error = -errno;

    return problem_set(problem, error, "cannot %s: %s", what, strerror(-error));
}

static bool lies_on_device(const struct stat *found, const char *device_path)
{
    struct stat device;

    if (!device_path || stat(device_path, &device) < 0 || !S_ISBLK(device.st_mode))
        return false;

    int index = nbd_devices_index_of(S_ISBLK(found->st_mode) ? found->st_rdev : found->st_dev);

    return index >= 0 && index == nbd_devices_index_of(device.st_rdev);
}

static int create_file(struct volume *volume, struct problem *problem)
{
    /* Any other folder that is missing may be a slip, or a file system that is not mounted. */
    if (strncmp(volume->path, STATE_DEFAULT_DIR "/", strlen(STATE_DEFAULT_DIR "/")) == 0)
        mkdir(STATE_DEFAULT_DIR, 0755);
    volume->fd = open(volume->path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    volume->created = volume->fd >= 0;
    return volume->created ? 0 : cannot(problem, "create it");
}

static int open_path(struct volume *volume, const char *device_path, struct problem *problem)
{
    struct stat found;

    if (stat(volume->path, &found) < 0)
        return errno == ENOENT ? create_file(volume, problem) : cannot(problem, "open it");
    volume->is_device = S_ISBLK(found.st_mode);
    if (!volume->is_device && !S_ISREG(found.st_mode))
        return problem_set(problem, -ENOTBLK, "it is neither a file nor a block device");
    if (lies_on_device(&found, device_path))
        return problem_set(problem, -ELOOP,
                           "it lies on this client's own device; name a local one");
    volume->fd = open(volume->path, O_RDWR | O_CLOEXEC | (volume->is_device ? O_EXCL : 0));
    if (volume->fd < 0 && errno == EBUSY)
        return problem_set(problem, -EBUSY,
                           "it is mounted, active as swap, or held by another program or device; "
                           "release it first");
    return volume->fd < 0 ? cannot(problem, "open it") : 0;
}

/* The kernel grants a write lease only to a file's sole opener, and counts its own uses too. */
static bool is_open_elsewhere(int fd)
{
    fcntl(fd, F_SETSIG, SIGURG); /* should the lease be broken meanwhile, SIGIO would kill us */
    if (fcntl(fd, F_SETLEASE, F_WRLCK) < 0)
        return errno == EAGAIN;
    fcntl(fd, F_SETLEASE, F_UNLCK);
    return false;
}

static int lock_file(const struct volume *volume, struct problem *problem)
{
    if (flock(volume->fd, LOCK_EX | LOCK_NB) < 0)
        return errno == EWOULDBLOCK
                   ? problem_set(problem, -EBUSY,
                                 "another program has locked it; give each client its own disk")
                   : cannot(problem, "lock it");
    if (!volume->created && is_open_elsewhere(volume->fd))
        return problem_set(problem, -EBUSY,
                           "it is active as swap, behind a loop device, or open in another "
                           "program; release it first");
    return 0;
}

static int inspect_file(struct volume *volume, struct problem *problem)
{
    struct stat file;

    if (fstat(volume->fd, &file) < 0)
        return cannot(problem, "inspect it");
    /* A mistyped device name must not become a file in /dev. */
    if (volume->created && strncmp(volume->path, "/dev/", strlen("/dev/")) == 0 &&
        strncmp(volume->path, "/dev/shm/", strlen("/dev/shm/")) != 0)
        return problem_set(problem, -ENODEV, "there is no such device");
    volume->found_bytes = (uint64_t)file.st_size;
    /* File systems may allow less, but then they make writes take turns, and reads wait. */
    volume->block_bytes = PAGE_BYTES;
    return lock_file(volume, problem);
}

static int inspect_device(struct volume *volume, struct problem *problem)
{
    int logical_bytes = 0, read_only = 0;
    unsigned physical_bytes = 0;

    if (ioctl(volume->fd, BLKGETSIZE64, &volume->found_bytes) < 0 ||
        ioctl(volume->fd, BLKSSZGET, &logical_bytes) < 0 ||
        ioctl(volume->fd, BLKPBSZGET, &physical_bytes) < 0 ||
        ioctl(volume->fd, BLKROGET, &read_only) < 0)
        return cannot(problem, "inspect it");
    if (read_only)
        return problem_set(problem, -EROFS, "it is read-only");
    if (logical_bytes > PAGE_BYTES)
        return problem_set(problem, -EINVAL, "its sectors are larger than 4 KiB");
    /* To write less than a physical block, the drive would first have to read it. */
    volume->block_bytes = min_u64(physical_bytes, PAGE_BYTES);
    return 0;
}

/* Some files accept O_DIRECT, and then go through the page cache all the same. */
static bool only_feigns_direct(int fd)
{
    struct statx file;

    return statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &file) == 0 &&
           (file.stx_mask & STATX_DIOALIGN) &&
           (file.stx_dio_offset_align == 0 || file.stx_dio_offset_align > PAGE_BYTES);
}

static int go_direct(const struct volume *volume, struct problem *problem)
{
    posix_fadvise(volume->fd, 0, 0, POSIX_FADV_DONTNEED);
    if (fcntl(volume->fd, F_SETFL, O_DIRECT) < 0 || only_feigns_direct(volume->fd))
        return problem_set(problem, -EINVAL,
                           "its file system cannot do direct I/O; name a partition, or a file on "
                           "ext4 or XFS");
    return 0;
}

/* Also fills the holes of a file that is large enough, so that no write finds the disk full. */
static int make_room(struct volume *volume, enum contents contents, uint32_t pages,
                     struct problem *problem)
{
    uint64_t needed_bytes = disk_size_bytes(pages, volume->block_bytes);
    unsigned long long needed_mib = (needed_bytes + MIB - 1) / MIB;
    bool may_grow = !volume->is_device && (contents == CONTENTS_OURS || volume->found_bytes == 0);

    if (volume->found_bytes < needed_bytes && !may_grow)
        return problem_set(problem, -ENOSPC,
                           "it has %s, and this --size needs %llu MiB; enlarge it or lower --size",
                           size_format(volume->found_bytes).text, needed_mib);
    if (volume->is_device)
        return 0;
    volume->grown = volume->found_bytes < needed_bytes;
    if (fallocate(volume->fd, 0, 0, (off_t)needed_bytes) == 0)
        return 0;

    int error = -errno;

    return problem_set(problem, error, "cannot reserve the %llu MiB that this --size needs: %s; %s",
                       needed_mib, strerror(-error),
                       error == -EOPNOTSUPP ? "name a file on ext4 or XFS"
                                            : "make room or lower --size");
}

static int prepare(struct volume *volume, const struct volume_config *config,
                   struct problem *problem)
{
    int error = open_path(volume, config->device_path, problem);

    if (!error)
        error = volume->is_device ? inspect_device(volume, problem) : inspect_file(volume, problem);
    if (!error && config->swap)
        error = safety_check(volume->fd, problem);
    if (error)
        return error;

    int contents = contents_identify(volume->fd, volume->is_device, volume->found_bytes, problem);

    error = contents < 0 ? contents : go_direct(volume, problem);
    return error ? error : make_room(volume, (enum contents)contents, config->pages, problem);
}

int volume_open(struct volume *volume, const struct volume_config *config, struct problem *problem)
{
    *volume = (struct volume){.path = config->path, .fd = -1};
    signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is then an error like any other */

    int error = prepare(volume, config, problem);

    if (!error)
        return 0;
    volume_close(volume);
    return problem_prefix(problem, error, "--disk %s: ", config->path);
}

int volume_claim(struct volume *volume, struct problem *problem)
{
    int error = contents_mark_ours(volume->fd);

    if (error)
        return problem_set(problem, error, "--disk %s: cannot write to it: %s", volume->path,
                           strerror(-error));
    volume->claimed = true;
    return 0;
}

static int undo(const struct volume *volume)
{
    if (volume->created)
        return unlink(volume->path);
    return volume->grown ? ftruncate(volume->fd, (off_t)volume->found_bytes) : 0;
}

void volume_close(struct volume *volume)
{
    if (volume->fd < 0)
        return;
    if (!volume->claimed && undo(volume) < 0)
        log_warning("cannot give back the room taken for %s: %s", volume->path, strerror(errno));
    close(volume->fd);
    volume->fd = -1;
}
