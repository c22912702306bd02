#include "common/settings/values.h"

#include "common/os/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum {
    WORD_MAX = 48, /* longer words are near nothing */
};

struct unit {
    uint64_t scale; /* 0 ends a table */
    const char *spellings[6];
};

struct quantity {
    const char *noun, *examples;
    const struct unit *units;
    bool whole;
};

/* whole + numerator / denominator. The width leaves room to multiply by any unit. */
struct decimal {
    unsigned __int128 whole, numerator, denominator;
};

/* Returns what follows the number, or NULL if there is none. `whole` sticks just past 64 bits. */
static const char *read_decimal(const char *at, struct decimal *number)
{
    bool seen_digit = false;

    *number = (struct decimal){.denominator = 1};
    for (; isdigit((unsigned char)*at); at++, seen_digit = true)
        if (number->whole <= UINT64_MAX)
            number->whole = number->whole * 10 + (unsigned)(*at - '0');
    if (*at != '.')
        return seen_digit ? at : NULL;
    for (at++, seen_digit = false; isdigit((unsigned char)*at); at++, seen_digit = true) {
        if (number->denominator > UINT64_MAX)
            continue;
        number->numerator = number->numerator * 10 + (unsigned)(*at - '0');
        number->denominator *= 10;
    }
    return seen_digit ? at : NULL;
}

static uint64_t find_scale(const struct unit *unit, const char *spelling)
{
    for (; unit->scale; unit++)
        for (size_t i = 0; i < ARRAY_LEN(unit->spellings) && unit->spellings[i]; i++)
            if (strcasecmp(unit->spellings[i], spelling) == 0)
                return unit->scale;
    return 0;
}

static int read_quantity(const struct quantity *quantity, const char *text, uint64_t *result,
                         struct problem *problem)
{
    struct decimal number;
    const char *rest = read_decimal(text, &number);
    uint64_t scale = rest ? find_scale(quantity->units, rest + strspn(rest, " \t")) : 0;

    if (scale == 0 || (quantity->whole && number.numerator))
        return problem_set(problem, -EINVAL, "'%.80s' is not a %s; write it like %s", text,
                           quantity->noun, quantity->examples);

    unsigned __int128 total = number.whole * scale + number.numerator * scale / number.denominator;

    /* JSON numbers and file offsets are signed, and callers add values to the clock. */
    if (total > INT64_MAX)
        return problem_set(problem, -ERANGE, "'%.80s' is too large", text);
    *result = (uint64_t)total;
    return 0;
}

int value_size(const char *text, uint64_t *bytes, struct problem *problem)
{
    static const struct unit units[] = {
        {1, {"", "B", "bytes"}},
        {KIB, {"K", "KB", "Ki", "KiB"}},
        {MIB, {"M", "MB", "Mi", "MiB"}},
        {GIB, {"G", "GB", "Gi", "GiB"}},
        {1024 * GIB, {"T", "TB", "Ti", "TiB"}},
        {0},
    };
    static const struct quantity size = {"size", "512M, 1.5G or 4GiB", units, false};

    return read_quantity(&size, text, bytes, problem);
}

int value_time(const char *text, uint64_t *time_ns, struct problem *problem)
{
    static const struct unit units[] = {
        {1, {"ns"}},
        {MICROSECOND, {"us", "usec"}},
        {MILLISECOND, {"ms", "msec"}},
        {SECOND, {"", "s", "sec", "second", "seconds"}},
        {60 * SECOND, {"m", "min", "minute", "minutes"}},
        {3600 * SECOND, {"h", "hr", "hour", "hours"}},
        {86400 * SECOND, {"d", "day", "days"}},
        {0},
    };
    static const struct quantity time = {"time", "250ms, 10s or 1h", units, false};

    return read_quantity(&time, text, time_ns, problem);
}

int value_count(const char *text, uint64_t *count, struct problem *problem)
{
    if (!text[0] || text[strspn(text, "0123456789")])
        return problem_set(problem, -EINVAL, "'%.80s' is not a whole number", text);
    errno = 0;

    uint64_t number = strtoull(text, NULL, 10);

    if (errno)
        return problem_set(problem, -ERANGE, "'%.80s' is too large", text);
    *count = number;
    return 0;
}

int value_percent(const char *text, uint64_t *percent, struct problem *problem)
{
    static const struct unit units[] = {{1, {"", "%"}}, {0}};
    static const struct quantity share = {"whole percentage", "90 or 90%", units, true};
    uint64_t value = 0;
    int error = read_quantity(&share, text, &value, problem);

    if (error)
        return error;
    if (value > 100)
        return problem_set(problem, -ERANGE, "'%.80s' is over 100%%", text);
    *percent = value;
    return 0;
}

int value_flag(const char *text, bool *flag, struct problem *problem)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};

    for (size_t i = 0; i < ARRAY_LEN(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *flag = i % 2;
            return 0;
        }
    }
    return problem_set(problem, -EINVAL, "'%.80s' is neither yes nor no", text);
}

int value_choice(const char *text, const char *const *choices, unsigned *index,
                 struct problem *problem)
{
    char all[256] = "";

    for (unsigned i = 0; choices[i]; i++) {
        if (value_same_word(text, choices[i])) {
            *index = i;
            return 0;
        }
        text_add_to_list(all, sizeof(all), choices[i]);
    }
    return problem_set(problem, -EINVAL, "'%.80s' is not one of: %s", text, all);
}

int value_name(const char *text, char name[NAME_BYTES], struct problem *problem)
{
    size_t length = strlen(text);

    if (length == 0 || length >= NAME_BYTES)
        return problem_set(problem, -EINVAL, "'%.80s' must have from 1 to %d characters", text,
                           NAME_BYTES - 1);
    for (size_t i = 0; i < length; i++)
        if (text[i] < ' ' || text[i] > '~')
            return problem_set(problem, -EINVAL, "'%s' may hold only printable ASCII", text);
    memcpy(name, text, length + 1);
    return 0;
}

static int fold(char letter)
{
    return letter == '_' ? '-' : tolower((unsigned char)letter);
}

bool value_same_word(const char *a, const char *b)
{
    for (; fold(*a) == fold(*b); a++, b++)
        if (*a == '\0')
            return true;
    return false;
}

/* How many insertions, deletions, changes and swaps of neighbours turn `a` into `b`. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t cost[WORD_MAX + 1][WORD_MAX + 1] = {0};

    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = cost[i - 1][j - 1] + (fold(a[i - 1]) != fold(b[j - 1]));

            best = min_u64(best, min_u64(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && fold(a[i - 1]) == fold(b[j - 2]) &&
                fold(a[i - 2]) == fold(b[j - 1]))
                best = min_u64(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[a_length][b_length];
}

void guess_offer(struct guess *guess, const char *candidate)
{
    size_t typed_length = strlen(guess->typed);
    size_t length = strlen(candidate);

    if (typed_length > WORD_MAX || length > WORD_MAX)
        return;

    size_t distance = edit_distance(guess->typed, typed_length, candidate, length);
    bool is_part = min_u64(typed_length, length) >= 3 &&
                   (strcasestr(candidate, guess->typed) || strcasestr(guess->typed, candidate));
    bool is_near = is_part || distance <= max_u64(1, length / 3);

    if (is_near && (!guess->best || distance < guess->distance)) {
        guess->best = candidate;
        guess->distance = distance;
    }
}
