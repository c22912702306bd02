#include "governor/claims/journal.h"

#include "common/os/log.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define DRAFT   ".draft"
#define VERSION UINT64_C(1)

/* A file holds one of these. It never leaves the host, but a later program may read it. */
struct saved {
    uint64_t version;
    struct claim claim;
};

struct file_name {
    char text[17];
};

static struct file_name name_of(const char *folder, uint64_t seed)
{
    struct file_name name;

    snprintf(name.text, sizeof(name.text), "%016" PRIx64, XXH64(folder, strlen(folder), seed));
    return name;
}

static int lock(struct journal *journal, int parent_fd, const char *path)
{
    journal->fd = openat(parent_fd, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (journal->fd >= 0 && flock(journal->fd, LOCK_EX | LOCK_NB) == 0)
        return 0;

    int error = -errno;

    journal_close(journal);
    return error;
}

int journal_open(struct journal *journal, const char *journals, const char *group)
{
    char path[PATH_MAX];

    journal->fd = -1;
    snprintf(path, sizeof(path), "%s/%s", journals, name_of(group, 0).text);
    if ((mkdir(journals, 0700) < 0 && errno != EEXIST) ||
        (mkdir(path, 0700) < 0 && errno != EEXIST))
        return -errno;
    return lock(journal, AT_FDCWD, path);
}

void journal_close(struct journal *journal)
{
    if (journal->fd >= 0)
        close(journal->fd);
    journal->fd = -1;
}

int journal_save(const struct journal *journal, const struct claim *claim)
{
    const struct saved saved = {VERSION, *claim};
    int fd = openat(journal->fd, DRAFT, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    if (fd < 0)
        return -errno;

    ssize_t size = write(fd, &saved, sizeof(saved));
    int error = size < 0 ? -errno : size == sizeof(saved) ? 0 : -ENOSPC;

    close(fd);
    if (!error &&
        renameat(journal->fd, DRAFT, journal->fd, name_of(claim->folder, claim->knob).text) < 0)
        error = -errno;
    return error;
}

int journal_erase(const struct journal *journal, const struct claim *claim)
{
    if (unlinkat(journal->fd, name_of(claim->folder, claim->knob).text, 0) < 0 && errno != ENOENT)
        return -errno;
    return 0;
}

static bool is_sound(const struct saved *saved, const char *name)
{
    const struct claim *claim = &saved->claim;

    return saved->version == VERSION && (unsigned)claim->knob < KNOBS &&
           memchr(claim->unit, '\0', sizeof(claim->unit)) &&
           memchr(claim->folder, '\0', sizeof(claim->folder)) &&
           strcmp(name, name_of(claim->folder, claim->knob).text) == 0;
}

struct visitor {
    journal_visit_fn *visit;
    void *user;
};

static int visit_file(int folder_fd, const char *name, const struct visitor *visitor)
{
    struct saved saved;
    int fd = openat(folder_fd, name, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return -errno;

    ssize_t size = read(fd, &saved, sizeof(saved));

    close(fd);
    if (size == sizeof(saved) && is_sound(&saved, name))
        return visitor->visit(&(struct journal){folder_fd}, &saved.claim, visitor->user);
    log_warning("the record %s under " JOURNALS_FOLDER " is damaged or of a later version, so it "
                "stays; check memory.low, memory.high and cpu.weight by hand, and then delete it",
                name);
    return 0;
}

static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.';
}

static int visit_each(int folder_fd, int (*step)(int, const char *, const struct visitor *),
                      const struct visitor *visitor)
{
    struct dirent **entries;
    int count = scandirat(folder_fd, ".", &entries, is_visible, NULL), first_error = 0;

    if (count < 0)
        return -errno;
    for (int i = 0; i < count; i++) {
        int error = step(folder_fd, entries[i]->d_name, visitor);

        first_error = first_error ? first_error : error;
        free(entries[i]);
    }
    free(entries);
    return first_error;
}

int journal_read(const struct journal *journal, journal_visit_fn *visit, void *user)
{
    return visit_each(journal->fd, visit_file, &(struct visitor){visit, user});
}

static int visit_orphan(int folder_fd, const char *name, const struct visitor *visitor)
{
    struct journal journal;
    int error = lock(&journal, folder_fd, name);

    if (error)
        return error == -EWOULDBLOCK ? 0 : error;
    error = visit_each(journal.fd, visit_file, visitor);
    journal_close(&journal);
    return error;
}

int journal_read_orphans(const char *journals, journal_visit_fn *visit, void *user)
{
    int fd = open(journals, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0)
        return errno == ENOENT ? 0 : -errno;

    int error = visit_each(fd, visit_orphan, &(struct visitor){visit, user});

    close(fd);
    return error;
}
