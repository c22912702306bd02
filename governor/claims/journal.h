/*
 * What a governor has changed, kept where its successor will look after a crash. Each group has a
 * folder, which its governor locks, with a file for each claim. Nothing is synced, since the
 * settings do not outlast the kernel either. Each call returns 0 or a negative errno.
 */
#pragma once

#include "governor/claims/claim.h"

#define JOURNALS_FOLDER "/run/rpgovernor"

struct journal {
    int fd;
};

/* Opens the journal of the cgroup at `group`. Returns -EWOULDBLOCK if a governor has it. */
int journal_open(struct journal *journal, const char *journals, const char *group);
void journal_close(struct journal *journal);

int journal_save(const struct journal *journal, const struct claim *claim);
int journal_erase(const struct journal *journal, const struct claim *claim);

typedef int journal_visit_fn(const struct journal *journal, const struct claim *claim, void *user);

/* Visits each claim. It goes on after a failure, and returns the first. */
int journal_read(const struct journal *journal, journal_visit_fn *visit, void *user);

/* The same for every journal that no governor has open. */
int journal_read_orphans(const char *journals, journal_visit_fn *visit, void *user);
