/*
 * Values as people write them, in any letter case. Each reader returns 0, or else -EINVAL or
 * -ERANGE with a problem that quotes the text; it then leaves its result alone.
 */
#pragma once

#include "common/os/problem.h"
#include "proto/control.h"

/* "4096", "512M", "1.5g", "4 GB", "4GiB". Every unit is binary. Rounds down to a whole byte. */
int value_size(const char *text, uint64_t *bytes, struct problem *problem);

/* "250ms", "1.5 s", "2min", "1h". A bare number counts seconds. */
int value_time(const char *text, uint64_t *time_ns, struct problem *problem);

/* A whole number, in digits alone. */
int value_count(const char *text, uint64_t *count, struct problem *problem);

/* "90" or "90%": a whole number, up to 100. */
int value_percent(const char *text, uint64_t *percent, struct problem *problem);

/* "yes", "true", "on" or "1", or their opposites. */
int value_flag(const char *text, bool *flag, struct problem *problem);

/* One of `choices`, which ends with NULL. */
int value_choice(const char *text, const char *const *choices, unsigned *index,
                 struct problem *problem);

/* Printable ASCII, which is all that control messages carry. */
int value_name(const char *text, char name[NAME_BYTES], struct problem *problem);

/* Whether two keys or choices are the same but for letter case, and '_' in place of '-'. */
bool value_same_word(const char *a, const char *b);

/* The search for what a mistyped word stood for. Set `typed`, then offer every candidate. */
struct guess {
    const char *typed;
    const char *best; /* NULL while none is near enough */
    size_t distance;
};

void guess_offer(struct guess *guess, const char *candidate);
