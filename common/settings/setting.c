#include "common/settings/setting.h"

#include "base/units.h"
#include "common/net/net.h"
#include "common/settings/values.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LIST_SEPARATORS ", \t"

enum {
    HELP_INDENT = 27,
    HELP_WIDTH = 80,
};

/* Targets point at these until exit. */
static struct kept_string {
    struct kept_string *next;
    char text[];
} * kept_strings;

static struct unit_text format_number(const struct setting *setting, uint64_t value)
{
    struct unit_text plain;

    if (setting->kind == SETTING_SIZE || setting->kind == SETTING_SIZE_OR_ALL)
        return size_format(value);
    if (setting->kind == SETTING_TIME)
        return time_format(value);
    snprintf(plain.text, sizeof(plain.text), "%" PRIu64 "%s", value,
             setting->kind == SETTING_PERCENT ? "%" : "");
    return plain;
}

static int assign_number(const struct setting *setting, const char *text,
                         int (*read)(const char *, uint64_t *, struct problem *),
                         struct problem *problem)
{
    uint64_t value = 0;
    int error = read(text, &value, problem);

    if (error)
        return error;
    if (value < setting->min)
        return problem_set(problem, -ERANGE, "'%s' is too small; the least is %s", text,
                           format_number(setting, setting->min).text);
    if (setting->max && value > setting->max)
        return problem_set(problem, -ERANGE, "'%s' is too large; the most is %s", text,
                           format_number(setting, setting->max).text);
    if (setting->kind == SETTING_PERCENT)
        *(unsigned *)setting->target = (unsigned)value;
    else
        *(uint64_t *)setting->target = value;
    return 0;
}

static int value_size_or_all(const char *text, uint64_t *bytes, struct problem *problem)
{
    *bytes = SETTING_ALL;
    if (value_same_word(text, "all"))
        return 0;

    int error = value_size(text, bytes, problem);

    return error ? problem_prefix(problem, error, "give 'all' or a size: ") : 0;
}

/* Copies the words of `list`, with one comma between each two. */
static void copy_list(char *to, const char *list)
{
    for (list += strspn(list, LIST_SEPARATORS); *list;) {
        size_t length = strcspn(list, LIST_SEPARATORS);

        to = mempcpy(to, list, length);
        list += length + strspn(list + length, LIST_SEPARATORS);
        if (*list)
            *to++ = ',';
    }
    *to = '\0';
}

static int check_string(enum setting_kind kind, const char *text, struct problem *problem)
{
    struct endpoint_list list;
    struct net_error why;
    int error = 0;

    if (kind == SETTING_ADDRESS)
        error = net_parse(text, TRADER_PORT, &list.at[0], &why);
    else if (kind == SETTING_ADDRESSES)
        error = net_parse_traders(text, &list, &why);
    return error ? problem_set(problem, error, "%s", why.text) : 0;
}

static int assign_string(const struct setting *setting, const char *text, struct problem *problem)
{
    size_t size = strlen(text) + 1;
    struct kept_string *kept = malloc(sizeof(*kept) + size);

    if (!kept)
        return problem_set(problem, -ENOMEM, "out of memory");
    kept->next = kept_strings;
    kept_strings = kept;
    if (setting->kind == SETTING_ADDRESSES)
        copy_list(kept->text, text);
    else
        memcpy(kept->text, text, size);

    int error = check_string(setting->kind, kept->text, problem);

    if (!error)
        *(const char **)setting->target = kept->text;
    return error;
}

int setting_assign(const struct setting *setting, const char *text, struct problem *problem)
{
    if (text[0] == '\0')
        return problem_set(problem, -EINVAL, "the value is empty; give one, or leave this out");
    switch (setting->kind) {
    case SETTING_FLAG:
        return value_flag(text, setting->target, problem);
    case SETTING_SIZE:
        return assign_number(setting, text, value_size, problem);
    case SETTING_SIZE_OR_ALL:
        return assign_number(setting, text, value_size_or_all, problem);
    case SETTING_TIME:
        return assign_number(setting, text, value_time, problem);
    case SETTING_COUNT:
        return assign_number(setting, text, value_count, problem);
    case SETTING_PERCENT:
        return assign_number(setting, text, value_percent, problem);
    case SETTING_CHOICE:
        return value_choice(text, setting->choices, setting->target, problem);
    case SETTING_NAME:
        return value_name(text, setting->target, problem);
    case SETTING_PATH:
    case SETTING_ADDRESS:
    case SETTING_ADDRESSES:
        break;
    }
    return assign_string(setting, text, problem);
}

const char *setting_placeholder(const struct setting *setting)
{
    static const char *const placeholders[] = {
        [SETTING_FLAG] = "",
        [SETTING_SIZE] = "SIZE",
        [SETTING_TIME] = "TIME",
        [SETTING_PERCENT] = "PERCENT",
        [SETTING_CHOICE] = "WORD",
        [SETTING_NAME] = "NAME",
        [SETTING_PATH] = "PATH",
        [SETTING_ADDRESS] = "ADDR",
        [SETTING_ADDRESSES] = "ADDR,...",
        [SETTING_COUNT] = "N",
        [SETTING_SIZE_OR_ALL] = "SIZE|all",
    };

    return placeholders[setting->kind];
}

/* NULL or "" if the target holds nothing worth showing. The result may be in `buffer`. */
static const char *describe_default(const struct setting *setting, struct unit_text *buffer)
{
    uint64_t number = 0;

    switch (setting->kind) {
    case SETTING_FLAG:
        return *(bool *)setting->target ? "yes" : NULL;
    case SETTING_CHOICE:
        return setting->choices[*(unsigned *)setting->target];
    case SETTING_NAME:
        return setting->target;
    case SETTING_PATH:
    case SETTING_ADDRESS:
    case SETTING_ADDRESSES:
        return *(const char **)setting->target;
    case SETTING_PERCENT:
        number = *(unsigned *)setting->target;
        break;
    case SETTING_SIZE_OR_ALL:
        if (*(uint64_t *)setting->target == SETTING_ALL)
            return "all";
        number = *(uint64_t *)setting->target;
        break;
    case SETTING_SIZE:
    case SETTING_TIME:
    case SETTING_COUNT:
        number = *(uint64_t *)setting->target;
        break;
    }
    *buffer = format_number(setting, number);
    return number == 0 || number == UINT64_MAX ? NULL : buffer->text;
}

/* Prints a space and a phrase, on a new line if it does not fit. Returns the new column. */
static int print_phrase(int column, const char *phrase, int length)
{
    if (column > HELP_INDENT && column + 1 + length > HELP_WIDTH)
        column = printf("\n%*s", HELP_INDENT, "") - 1;
    return column + printf(" %.*s", length, phrase);
}

void setting_print_help(const struct setting *setting)
{
    struct unit_text buffer;
    const char *fallback = describe_default(setting, &buffer);
    int column = printf("  --%s %s", setting->name, setting_placeholder(setting));
    char phrase[128];

    column += printf("%*s", (int)excess(HELP_INDENT, (uint64_t)column), "");
    for (const char *word = setting->help; *word; word += strspn(word, " ")) {
        size_t length = strcspn(word, " ");

        column = print_phrase(column, word, (int)length);
        word += length;
    }
    for (const char *const *choice = setting->choices; choice && *choice; choice++) {
        snprintf(phrase, sizeof(phrase), "%s%s%s", choice == setting->choices ? "[" : "", *choice,
                 choice[1] ? "," : "]");
        column = print_phrase(column, phrase, (int)strlen(phrase));
    }
    if (setting->required) {
        print_phrase(column, "(required)", (int)strlen("(required)"));
    } else if (fallback && fallback[0]) {
        snprintf(phrase, sizeof(phrase), "(default: %s)", fallback);
        print_phrase(column, phrase, (int)strlen(phrase));
    }
    putchar('\n');
}
