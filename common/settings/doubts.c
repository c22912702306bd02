#include "common/settings/doubts.h"

#include "common/os/text.h"
#include "common/settings/values.h"

#include <jansson.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* As a number of bytes, a size from here up is as likely as any other reading. */
#define PLAUSIBLE_BYTES (64 * MIB)

/* The most that each key usually is, by which to judge a number that has no unit. */
static const struct usual {
    const char *key;
    enum setting_kind kind;
    uint64_t most;
} usuals[] = {
    {"size", SETTING_SIZE, 256 * GIB},
    {"lend-max", SETTING_SIZE, 256 * GIB},
    {"cache", SETTING_SIZE, 16 * GIB},
    {"stretch", SETTING_SIZE, GIB},
    {"dead-after", SETTING_TIME, 90 * SECOND},
    {"poll", SETTING_TIME, 300 * SECOND},
    {"start-timeout", SETTING_TIME, 900 * SECOND},
    {"write-timeout", SETTING_TIME, 3600 * SECOND},
};

static void warn(struct doubts *doubts, const char *format, ...) PRINTF_LIKE(2, 3);

static void warn(struct doubts *doubts, const char *format, ...)
{
    struct settings_warnings *warnings = doubts->warnings;
    va_list args;

    if (!warnings)
        return;
    if (warnings->count == SETTINGS_WARNINGS_MAX) {
        problem_set(&warnings->at[SETTINGS_WARNINGS_MAX - 1], 0,
                    "more settings are in doubt; mend those above to see them");
        return;
    }

    struct problem *warning = &warnings->at[warnings->count++];

    va_start(args, format);
    vsnprintf(warning->text, sizeof(warning->text), format, args);
    va_end(args);
    text_make_plain(warning->text);
}

/* The unit that a bare `number` probably lacks, or NULL if it makes sense as it stands. */
static const char *likely_unit(const struct usual *usual, uint64_t number)
{
    if (usual->kind == SETTING_TIME)
        return number > usual->most / SECOND ? "ms" : NULL;
    if (number == 0 || number >= PLAUSIBLE_BYTES)
        return NULL;
    if (number * GIB < usual->most)
        return "G";
    if (number * MIB <= usual->most)
        return "M";
    return number * KIB <= usual->most ? "K" : NULL;
}

static const struct usual *find_usual(const char *key)
{
    for (size_t i = 0; i < ARRAY_LEN(usuals); i++)
        if (value_same_word(usuals[i].key, key))
            return &usuals[i];
    return NULL;
}

/* Returns whether `value` seems to lack its unit, and if so says why in `doubt`. */
static bool lacks_unit(const char *key, const char *value, struct problem *doubt)
{
    const struct usual *usual = find_usual(key);
    uint64_t number = 0;

    if (!usual || value[strspn(value, "0123456789.")])
        return false;

    bool is_size = usual->kind == SETTING_SIZE;

    /* Read as a size, any bare number gives its whole part. */
    if (value_size(value, &number, doubt) < 0)
        return false;
    if (number == 0 && strpbrk(value, "123456789"))
        number = 1;

    const char *unit = likely_unit(usual, number);

    if (unit)
        problem_set(doubt, 0,
                    "'%.40s' has no unit, and so counts %s; write %.40s%s if you meant that, "
                    "or else %.40s%s",
                    value, is_size ? "bytes" : "seconds", value, unit, value, is_size ? "B" : "s");
    return unit != NULL;
}

void doubts_check_option(struct doubts *doubts, const char *name, const char *value)
{
    struct problem doubt;

    if (lacks_unit(name, value, &doubt))
        warn(doubts, "--%s: %s", name, doubt.text);
}

/* Returns the note of that key, or else an unused one, or NULL if there is neither. */
static struct noted_line *find_note(struct doubts *doubts, const char *section, const char *key)
{
    for (struct noted_line *note = doubts->lines; note < doubts->lines + DOUBTS_LINES_MAX; note++)
        if (!note->section ||
            (strcmp(note->section, section) == 0 && value_same_word(note->key, key)))
            return note;
    return NULL;
}

static bool is_utf8(const char *text)
{
    json_t *string = json_string(text);
    bool valid = string != NULL;

    json_decref(string);
    return valid;
}

void doubts_check_line(struct doubts *doubts, const char *section, const struct settings_line *line)
{
    struct noted_line *note = find_note(doubts, section, line->key);
    struct problem doubt;

    if (lacks_unit(line->key, line->value, &doubt))
        warn(doubts, "%s:%d: %s: %s", doubts->path, line->number, line->key, doubt.text);
    if (!is_utf8(line->value))
        warn(doubts,
             "%s:%d: %s: '%.200s' is not UTF-8, and so may name another file than you meant; save "
             "the settings as UTF-8",
             doubts->path, line->number, line->key, line->value);
    if (!note)
        return;
    if (note->section)
        warn(doubts, "%s:%d: '%s' is also set on line %d, which is ignored; %s", doubts->path,
             line->number, line->key, note->number,
             value_same_word(line->key, "traders") ? "to use both, list them on one line"
                                                   : "remove one of the two lines");
    note->section = section;
    note->number = line->number;
    snprintf(note->key, sizeof(note->key), "%s", line->key);
    snprintf(note->value, sizeof(note->value), "%s", line->value);
}

static const struct noted_line *find_domain(struct doubts *doubts, const char *section)
{
    const struct noted_line *note = find_note(doubts, section, "domain");

    return note && note->section ? note : NULL;
}

/* What the file gives the daemon of that section; "" for the default. */
static const char *domain_of(struct doubts *doubts, const char *section)
{
    const struct noted_line *own = find_domain(doubts, section), *top = find_domain(doubts, "");

    if (own)
        return own->value;
    return top ? top->value : "";
}

void doubts_check_domains(struct doubts *doubts, const char *section, const char *option)
{
    const char *other = strcmp(section, "rpsrvd") == 0 ? "rpclient" : "rpsrvd";
    const struct noted_line *stray = find_domain(doubts, "rptrader");
    const struct noted_line *blamed = find_domain(doubts, other);
    const char *domain = option ? option : domain_of(doubts, section);

    if (stray && strcmp(domain, stray->value) != 0)
        warn(doubts, "%s:%d: 'domain' has no effect under [rptrader]; move it above the sections",
             doubts->path, stray->number);
    if (!blamed)
        blamed = find_domain(doubts, section);
    if (blamed && strcmp(domain, domain_of(doubts, other)) != 0)
        warn(doubts,
             "%s:%d: 'domain' is for [%s] alone, so a client and a lender on this host would be in "
             "different domains, though they fail together; set it once, above the sections",
             doubts->path, blamed->number, blamed->section);
}
