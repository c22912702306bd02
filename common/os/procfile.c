#include "common/os/procfile.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Reads on, behind what is unread. Returns the number of bytes, or -errno. */
static ssize_t refill(struct procfile_reader *reader)
{
    ssize_t size;

    reader->end -= reader->start;
    memmove(reader->text, reader->text + reader->start, reader->end);
    reader->start = 0;
    size = pread(reader->file->fd, reader->text + reader->end, sizeof(reader->text) - reader->end,
                 reader->offset);
    if (size < 0)
        return -errno;
    reader->offset += size;
    reader->end += (size_t)size;
    return size;
}

int procfile_start(struct procfile_reader *reader, struct procfile *file, int dir_fd,
                   const char *path)
{
    ssize_t size;

    reader->file = file;
    reader->offset = 0;
    reader->start = reader->end = 0;
    if (file->open && refill(reader) >= 0)
        return 0;

    /* Turning a cgroup's controller off and on again replaces its files. */
    procfile_close(file);
    file->fd = openat(dir_fd, path, O_RDONLY | O_CLOEXEC);
    if (file->fd < 0)
        return -errno;
    file->open = true;
    size = refill(reader);
    return size < 0 ? (int)size : 0;
}

char *procfile_line(struct procfile_reader *reader)
{
    bool too_long = false;

    for (;;) {
        char *line = reader->text + reader->start;
        char *newline = memchr(line, '\n', reader->end - reader->start);

        if (newline) {
            *newline = '\0';
            reader->start = (size_t)(newline + 1 - reader->text);
            if (!too_long)
                return line;
            too_long = false;
            continue;
        }
        if (reader->end - reader->start == sizeof(reader->text)) {
            too_long = true;
            reader->start = reader->end;
        }
        if (refill(reader) <= 0)
            return NULL;
    }
}

bool procfile_field(const char *line, const char *label, uint64_t *value)
{
    size_t length = strlen(label);

    if (strncmp(line, label, length) != 0)
        return false;
    line += length + strspn(line + length, " \t");
    if (!isdigit((unsigned char)*line))
        return false;
    *value = strtoull(line, NULL, 10);
    return true;
}

int procfile_add_up(struct procfile *file, int dir_fd, const char *path,
                    const struct procfile_term *terms)
{
    struct procfile_reader reader;
    int error = procfile_start(&reader, file, dir_fd, path);
    const char *line;
    uint64_t value;
    int found = 0;

    if (error)
        return error;
    while ((line = procfile_line(&reader)))
        for (int i = 0; terms[i].label; i++)
            if (procfile_field(line, terms[i].label, &value)) {
                *terms[i].sum += value;
                found |= 1 << i;
            }
    return found;
}

void procfile_close(struct procfile *file)
{
    if (file->open)
        close(file->fd);
    file->open = false;
}
