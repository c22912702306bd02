#include "common/settings/key.h"

#include "common/os/sysfile.h"
#include "common/os/text.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FILE_MAX_BYTES = 1023,
};

/* Every copy of the keys that reading makes, so that one call wipes them. */
struct scratch {
    char file[FILE_MAX_BYTES], text[2 * FILE_MAX_BYTES + 1];
    size_t file_bytes;
};

int key_generate(struct key_ring *keys)
{
    uint8_t bytes[CLUSTER_KEY_BYTES];
    int error = RAND_priv_bytes(bytes, sizeof(bytes)) == 1 ? key_ring_add(keys, bytes) : -EIO;

    OPENSSL_cleanse(bytes, sizeof(bytes));
    return error;
}

static int write_keys(int fd, const struct key_ring *keys)
{
    char text[KEY_RING_TEXT_BYTES];

    key_ring_encode(keys, text);

    size_t size = strlen(text);
    ssize_t written = write(fd, text, size);

    OPENSSL_cleanse(text, sizeof(text));
    if (written != (ssize_t)size)
        return written < 0 ? -errno : -ENOSPC;
    return fsync(fd) < 0 ? -errno : 0;
}

/*
 * A limit of 0 does not stop a dump that is piped to a collector. The kernel takes 1 to mean that,
 * and it is too small for a file. The filter covers debuggers, and collectors that ignore limits.
 * PR_SET_DUMPABLE comes last, since it also hides /proc/PID from the daemon's own user.
 */
void key_forbid_core_dumps(void)
{
    bool filtered = sysfile_write("/proc/self/coredump_filter", 0) == 0;

    if (setrlimit(RLIMIT_CORE, &(struct rlimit){1, 1}) < 0 || !filtered)
        prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
}

int key_create(const char *path, struct problem *problem)
{
    key_forbid_core_dumps();

    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    struct key_ring keys = {0};

    if (fd < 0 && errno == EEXIST)
        return problem_set(problem, -EEXIST,
                           "%s already exists; to replace the cluster's key, remove it first, or "
                           "rotate it with 'rpctl key add'",
                           path);
    if (fd < 0)
        return problem_set(problem, -errno, "cannot create %s: %s", path, strerror(errno));

    int error = key_generate(&keys);

    if (!error)
        error = write_keys(fd, &keys);
    key_ring_wipe(&keys);
    close(fd);
    if (!error)
        return 0;
    unlink(path);
    return problem_set(problem, error, "cannot write a key to %s: %s", path, strerror(-error));
}

static int write_like(int fd, const struct stat *model, const struct key_ring *keys)
{
    if (fchown(fd, model->st_uid, model->st_gid) < 0 || fchmod(fd, model->st_mode & 0700) < 0)
        return -errno;
    return write_keys(fd, keys);
}

/* `path` has no symbolic link in it, and is used up. */
static int replace_file(char *path, const struct key_ring *keys)
{
    char draft[PATH_MAX + sizeof(".XXXXXX")];
    struct stat status;

    snprintf(draft, sizeof(draft), "%s.XXXXXX", path);

    int fd = stat(path, &status) == 0 ? mkostemp(draft, O_CLOEXEC) : -1;

    if (fd < 0)
        return -errno;

    int error = write_like(fd, &status, keys);

    close(fd);
    if (!error && rename(draft, path) < 0)
        error = -errno;
    if (error)
        unlink(draft);
    else
        sysfile_sync(dirname(path));
    return error;
}

int key_store(const char *path, const struct key_ring *keys, struct problem *problem)
{
    char real[PATH_MAX];
    int error = realpath(path, real) ? replace_file(real, keys) : -errno;

    return error ? problem_set(problem, error, "cannot replace %s: %s; it is unchanged", path,
                               strerror(-error))
                 : 0;
}

bool key_is_credential(const char *path)
{
    const char *directory = getenv("CREDENTIALS_DIRECTORY");
    size_t length = directory ? strlen(directory) : 0;

    return length > 0 && strncmp(path, directory, length) == 0 &&
           strrchr(path, '/') == path + length;
}

/* systemd grants a service its credentials through an ACL, whose mask shows as group access. */
static bool is_granted(const char *path, const struct stat *status)
{
    return key_is_credential(path) && status->st_uid == 0 && (status->st_mode & 0777) == 0440;
}

static int read_private_file(int fd, const char *path, struct scratch *scratch,
                             struct problem *problem)
{
    struct stat status;

    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return problem_set(problem, -EINVAL, "the key file %s is not a regular file", path);
    if ((status.st_mode & 0066) && !is_granted(path, &status))
        return problem_set(
            problem, -EPERM, "others can %s the key file %s (mode %04o); run: chmod 600 %s",
            status.st_mode & 0044 ? "read" : "change", path, status.st_mode & 0777, path);
    /* A longer file is no key, and is left unread to fail as one. */
    ssize_t size = status.st_size <= FILE_MAX_BYTES ? read(fd, scratch->file, FILE_MAX_BYTES) : 0;

    if (size < 0)
        return problem_set(problem, -errno, "cannot read the key file %s: %s", path,
                           strerror(errno));
    scratch->file_bytes = (size_t)size;
    return 0;
}

static int decode_keys(const char *path, struct scratch *scratch, struct key_ring *keys,
                       struct problem *problem)
{
    if (text_decode(scratch->file, scratch->file_bytes, scratch->text) < 0)
        scratch->text[0] = '\0';

    int error = key_ring_decode(scratch->text, keys);

    if (error == -ENOSPC)
        return problem_set(problem, -EINVAL, "%s holds more than %d keys", path, KEY_RING_MAX);
    if (error == -EEXIST)
        return problem_set(problem, -EINVAL, "key %u in %s repeats an earlier one; remove it",
                           keys->count + 1, path);
    if (error == -EINVAL && keys->count > 0)
        return problem_set(problem, error,
                           "what follows key %u in %s is not a cluster key, which is one line of "
                           "%d base64 characters",
                           keys->count, path, KEY_TEXT_LENGTH);
    if (error == -EINVAL)
        return problem_set(problem, error,
                           "%s is not a cluster key, which is one line of %d base64 characters "
                           "made by 'rpctl keygen'",
                           path, KEY_TEXT_LENGTH);
    return error ? problem_set(problem, error, "out of memory") : 0;
}

int key_load(const char *path, struct key_ring *keys, struct problem *problem)
{
    key_forbid_core_dumps();

    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    struct scratch scratch = {0};

    if (fd < 0 && errno == ENOENT)
        return problem_set(problem, -ENOENT,
                           "the key file %s does not exist; copy it from another host of the "
                           "cluster, or start a new cluster with: rpctl keygen %s",
                           path, path);
    if (fd < 0)
        return problem_set(problem, -errno, "cannot open the key file %s: %s", path,
                           strerror(errno));

    int error = read_private_file(fd, path, &scratch, problem);

    close(fd);
    if (!error)
        error = decode_keys(path, &scratch, keys, problem);
    if (error)
        key_ring_wipe(keys);
    OPENSSL_cleanse(&scratch, sizeof(scratch));
    return error;
}
