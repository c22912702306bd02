/*
 * Reads the kernel's text files, as in /proc and /sys, again and again without allocating.
 * A file stays open once it has been found, so running out of descriptors hides no figure.
 */
#pragma once

#include "base/base.h"

#include <sys/types.h>

/* All zeros is a file that is not open yet. */
struct procfile {
    int fd;
    bool open;
};

/* One pass over a file. */
struct procfile_reader {
    struct procfile *file;
    off_t offset;
    size_t start, end; /* of what is unread in `text` */
    char text[4096];
};

/* Starts at the top, first opening `path` in `dir_fd` if need be. Returns 0 or -errno. */
int procfile_start(struct procfile_reader *reader, struct procfile *file, int dir_fd,
                   const char *path);

/* The next line, valid until the next call, or NULL. Lines that outgrow `text` are skipped. */
char *procfile_line(struct procfile_reader *reader);

/* If `line` is `label`, blanks and a number, stores the number. */
bool procfile_field(const char *line, const char *label, uint64_t *value);

/* A line that is wanted from a file. A list of them ends with a null label. */
struct procfile_term {
    const char *label;
    uint64_t *sum; /* the number after the label is added to it */
};

/*
 * One pass, as by procfile_start(), that adds up to 31 terms to their sums. Returns a bit for each
 * term that it found, lowest first, or -errno.
 */
int procfile_add_up(struct procfile *file, int dir_fd, const char *path,
                    const struct procfile_term *terms);

void procfile_close(struct procfile *file);
