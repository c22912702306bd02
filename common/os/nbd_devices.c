#include "common/os/nbd_devices.h"

#include "common/os/sysfile.h"

#include <errno.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <unistd.h>

int nbd_devices_next(DIR *folder)
{
    static const char prefix[] = "nbd";

    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        if (strncmp(entry->d_name, prefix, strlen(prefix)) == 0)
            return (int)strtol(entry->d_name + strlen(prefix), NULL, 10);
    }
    return -ENODEV;
}

int nbd_devices_index_of(uint64_t number)
{
    static const char marker[] = "/block/nbd";
    char link[64], target[PATH_MAX] = {0};

    snprintf(link, sizeof(link), "/sys/dev/block/%u:%u", major(number), minor(number));
    if (readlink(link, target, sizeof(target) - 1) < 0)
        return -ENODEV;

    const char *name = strstr(target, marker);

    return name ? (int)strtol(name + strlen(marker), NULL, 10) : -ENODEV;
}

pid_t nbd_devices_attacher(unsigned index)
{
    struct sysfile_line line;

    if (sysfile_read(&line, "/sys/block/nbd%u/pid", index) < 0)
        return 0;
    return (pid_t)strtol(line.text, NULL, 10);
}

bool nbd_devices_is_rpclients(unsigned index)
{
    struct sysfile_line backend;

    return sysfile_read(&backend, "/sys/block/nbd%u/backend", index) == 0 &&
           strncmp(backend.text, NBD_DEVICES_BACKEND, strlen(NBD_DEVICES_BACKEND)) == 0;
}

bool nbd_devices_has_backend(unsigned index, const char *backend)
{
    struct sysfile_line line;

    return sysfile_read(&line, "/sys/block/nbd%u/backend", index) == 0 &&
           strcmp(line.text, backend) == 0;
}

/* The name is abstract, so it goes with the last process that holds the socket. */
static int open_sign(const char *backend, bool own)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    const struct sockaddr *any = (const struct sockaddr *)&name;
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -errno;
    memcpy(name.sun_path + 1, backend, strnlen(backend, sizeof(name.sun_path) - 1));
    if ((own ? bind(fd, any, sizeof(name)) : connect(fd, any, sizeof(name))) == 0) {
        shutdown(fd, SHUT_RD);
        return fd;
    }
    int error = -errno;

    close(fd);
    return error;
}

int nbd_devices_sign(const char *backend)
{
    return open_sign(backend, true);
}

bool nbd_devices_is_deserted(const char *backend)
{
    if (strncmp(backend, NBD_DEVICES_BACKEND, strlen(NBD_DEVICES_BACKEND)) != 0 ||
        !strchr(backend, '.'))
        return false;

    int fd = open_sign(backend, false);

    if (fd >= 0)
        close(fd);
    return fd == -ECONNREFUSED;
}

static bool lies_on(const char *path, int index)
{
    struct stat file;

    if (stat(path, &file) < 0)
        return false;

    int found = nbd_devices_index_of(S_ISBLK(file.st_mode) ? file.st_rdev : file.st_dev);

    return found >= 0 && (index == NBD_DEVICES_ANY || found == index);
}

int nbd_devices_find_swap(int index, struct swap_area *area)
{
    /* The first column is escaped as in a mount table. */
    FILE *swaps = setmntent("/proc/swaps", "re");
    struct mntent entry;
    char line[PATH_MAX];
    bool found = false;

    if (!swaps)
        return errno == ENOENT ? 0 : -errno;
    while (!found && getmntent_r(swaps, &entry, line, sizeof(line)))
        found = entry.mnt_fsname[0] == '/' && lies_on(entry.mnt_fsname, index);
    if (found) {
        snprintf(area->path, sizeof(area->path), "%s", entry.mnt_fsname);
        area->used_bytes = strtoull(entry.mnt_opts, NULL, 10) * KIB;
    }
    endmntent(swaps);
    return found;
}
