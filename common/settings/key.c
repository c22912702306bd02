#include "common/settings/key.h"

#include "common/os/sysfile.h"
#include "common/os/text.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define WHITE_SPACE " \t\n"

enum {
    TEXT_LENGTH = 44, /* of the key in base64, with its one '=' */
    FILE_MAX_BYTES = 255,
};

/* Every copy of the key that this file makes, so that one call wipes them. */
struct scratch {
    uint8_t bytes[CLUSTER_KEY_BYTES + 1]; /* the decoder also writes a byte for the '=' */
    uint8_t line[TEXT_LENGTH + 1];
    char file[FILE_MAX_BYTES], text[2 * FILE_MAX_BYTES + 1];
    size_t file_bytes;
};

static int write_new_key(int fd, struct scratch *scratch)
{
    if (RAND_priv_bytes(scratch->bytes, CLUSTER_KEY_BYTES) != 1)
        return -EIO;
    EVP_EncodeBlock(scratch->line, scratch->bytes, CLUSTER_KEY_BYTES);
    scratch->line[TEXT_LENGTH] = '\n';

    ssize_t written = write(fd, scratch->line, sizeof(scratch->line));

    if (written != sizeof(scratch->line))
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
    struct scratch scratch;

    if (fd < 0 && errno == EEXIST)
        return problem_set(problem, -EEXIST,
                           "%s already exists; to replace the cluster's key, remove it first",
                           path);
    if (fd < 0)
        return problem_set(problem, -errno, "cannot create %s: %s", path, strerror(errno));

    int error = write_new_key(fd, &scratch);

    OPENSSL_cleanse(&scratch, sizeof(scratch));
    close(fd);
    if (!error)
        return 0;
    unlink(path);
    return problem_set(problem, error, "cannot write a key to %s: %s", path, strerror(-error));
}

/* systemd grants a service its credentials through an ACL, whose mask shows as group access. */
static bool is_credential(const char *path, const struct stat *status)
{
    const char *directory = getenv("CREDENTIALS_DIRECTORY");
    size_t length = directory ? strlen(directory) : 0;

    return length > 0 && strncmp(path, directory, length) == 0 &&
           strrchr(path, '/') == path + length && status->st_uid == 0 &&
           (status->st_mode & 0777) == 0440;
}

static int read_private_file(int fd, const char *path, struct scratch *scratch,
                             struct problem *problem)
{
    struct stat status;

    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return problem_set(problem, -EINVAL, "the key file %s is not a regular file", path);
    if ((status.st_mode & 0066) && !is_credential(path, &status))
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

static bool decode_key(struct scratch *scratch)
{
    const char *text = scratch->text;

    if (text_decode(scratch->file, scratch->file_bytes, scratch->text) < 0)
        return false;
    text += strspn(text, WHITE_SPACE);

    const char *after = text + strcspn(text, WHITE_SPACE);

    if (after - text != TEXT_LENGTH || after[strspn(after, WHITE_SPACE)] != '\0')
        return false;
    if (EVP_DecodeBlock(scratch->bytes, (const uint8_t *)text, TEXT_LENGTH) < 0)
        return false;
    /* The decoder is lax about padding, and would pass 31 or 33 bytes. */
    EVP_EncodeBlock(scratch->line, scratch->bytes, CLUSTER_KEY_BYTES);
    return CRYPTO_memcmp(scratch->line, text, TEXT_LENGTH) == 0;
}

int key_load(const char *path, struct cluster_key *key, struct problem *problem)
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
    if (!error && !decode_key(&scratch))
        error = problem_set(problem, -EINVAL,
                            "%s is not a cluster key, which is one line of %d base64 characters "
                            "made by 'rpctl keygen'",
                            path, TEXT_LENGTH);
    if (!error)
        memcpy(key->bytes, scratch.bytes, sizeof(key->bytes));
    OPENSSL_cleanse(&scratch, sizeof(scratch));
    return error;
}

void key_wipe(struct cluster_key *key)
{
    OPENSSL_cleanse(key, sizeof(*key));
}
