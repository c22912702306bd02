#include "rpctl/status/render.h"

#include "base/units.h"
#include "common/os/identity.h"
#include "rpctl/fields.h"
#include "rpctl/meter.h"
#include "rpctl/status/layout.h"

#include <stdlib.h>
#include <string.h>

#define BOLD   "\033[1m"
#define RED    "\033[1;31m"
#define GREEN  "\033[1;32m"
#define YELLOW "\033[1;33m"
#define PLAIN  "\033[0m"

enum {
    COLUMNS = 79, /* and a comma */
    INDENT = 2,
    BLOCKS_MAX = 4, /* a longer list is a table, if it has one */
    NAME_WIDTH = 20,
    STATE_WIDTH = 12,
    FIGURE_WIDTH = 10,
};

struct page {
    FILE *out;
    bool colour;
    size_t indent;
    size_t column; /* 0 until the line has a phrase */
};

/* Printable ASCII, cut short if need be. */
struct phrase {
    char text[1024];
    size_t length;
};

static void add_part(struct phrase *phrase, const char *text, size_t length)
{
    for (size_t i = 0; i < length && phrase->length < sizeof(phrase->text) - 1; i++)
        phrase->text[phrase->length++] = plain_char(text[i]);
}

static void add_text(struct phrase *phrase, const char *text)
{
    add_part(phrase, text, strlen(text));
}

static bool ends_with(const char *key, const char *suffix)
{
    return strcmp(key + excess(strlen(key), strlen(suffix)), suffix) == 0;
}

/* The suffix of `key` that names a unit, or "". */
static const char *unit_of(const char *key)
{
    static const char *const units[] = {"_bytes", "_ns", "_percent"};

    for (size_t i = 0; i < ARRAY_LEN(units); i++)
        if (ends_with(key, units[i]))
            return units[i];
    return "";
}

static struct phrase label_of(const char *key)
{
    struct phrase label = {0};

    for (size_t i = 0; i < strlen(key) - strlen(unit_of(key)); i++)
        add_part(&label, key[i] == '_' ? " " : &key[i], 1);
    return label;
}

static void add_number(struct phrase *phrase, const char *unit, const json_t *value)
{
    json_int_t whole = json_integer_value(value);
    struct unit_text number;

    if (json_is_real(value))
        snprintf(number.text, sizeof(number.text), "%.1f", json_real_value(value));
    else if (whole >= 0 && strcmp(unit, "_bytes") == 0)
        number = size_format((uint64_t)whole);
    else if (whole >= 0 && strcmp(unit, "_ns") == 0)
        number = time_format((uint64_t)whole);
    else
        snprintf(number.text, sizeof(number.text), "%" JSON_INTEGER_FORMAT, whole);
    add_text(phrase, number.text);
    add_text(phrase, strcmp(unit, "_percent") == 0 ? "%" : "");
}

static void add_value(struct phrase *phrase, const char *key, const json_t *value)
{
    if (json_is_string(value))
        add_text(phrase, json_string_value(value));
    else if (json_is_number(value))
        add_number(phrase, unit_of(key), value);
    else
        add_text(phrase, json_is_true(value) ? "yes" : "(see --json)");
}

static bool is_set(const json_t *value)
{
    return json_is_true(value) || json_number_value(value) != 0 || json_string_length(value) > 0;
}

/* Fills in a pattern, as rpctl/status/layout.h describes, and removes its fields from `rest`. */
static bool expand(struct phrase *phrase, const char *pattern, const json_t *block, json_t *rest)
{
    bool keep = true, singular = false;

    for (const char *at = pattern; *at; at++) {
        if (*at == '[') {
            add_part(phrase, at + 1, singular ? 0 : strcspn(at + 1, "]"));
            at += strcspn(at, "]");
        } else if (*at == '{') {
            int test = strchr("=?!", at[1]) ? *++at : 0;
            char path[64];

            at += 1 + snprintf(path, sizeof(path), "%.*s", (int)strcspn(at + 1, "}"), at + 1);
            const json_t *value = field_get(block, path);

            keep &= test == '='   ? value != NULL
                    : test == '!' ? json_is_false(value)
                                  : is_set(value);
            singular = json_integer_value(value) == 1;
            if (test != '?' && test != '!')
                add_value(phrase, path, value);
            field_remove(rest, path);
        } else {
            add_part(phrase, at, 1);
        }
    }
    return keep;
}

static void put_styled(struct page *page, const char *style, const char *text, size_t length)
{
    bool styled = page->colour && style;

    fprintf(page->out, "%s%.*s%s", styled ? style : "", (int)length, text, styled ? PLAIN : "");
    page->column += length;
}

static void put_indent(struct page *page, size_t indent)
{
    fprintf(page->out, "%*s", (int)indent, "");
    page->column = indent;
}

static void end_line(struct page *page)
{
    if (page->column > 0)
        fputc('\n', page->out);
    page->column = 0;
}

static void continue_below(struct page *page)
{
    end_line(page);
    put_indent(page, page->indent + INDENT + INDENT);
}

/* Breaks at a space where there is one. */
static void put_wrapped(struct page *page, const char *style, const char *text)
{
    while (page->column + strlen(text) > COLUMNS) {
        size_t room = excess(COLUMNS, page->column);
        const char *space = memrchr(text, ' ', room + 1);

        put_styled(page, style, text, space ? (size_t)(space - text) : room);
        text = space ? space + 1 : text + room;
        continue_below(page);
    }
    put_styled(page, style, text, strlen(text));
}

static const char *style_of(const char *label, const char *text)
{
    static const char *const styles[][2] = {
        {"healthy", GREEN},   {"live", GREEN},       {"lending", GREEN}, {"working", GREEN},
        {"up", GREEN},        {"connected", GREEN},  {"paused", YELLOW}, {"degraded", YELLOW},
        {"draining", YELLOW}, {"stalled", YELLOW},   {"failed", RED},    {"failing", RED},
        {"silent", RED},      {"disconnected", RED}, {"down", RED},      {"low", YELLOW},
        {"exhausted", RED},   {"stuck", YELLOW},
    };

    if (strcmp(label, "errors") == 0 || strcmp(label, "lost pages") == 0)
        return RED;
    for (size_t i = 0; i < ARRAY_LEN(styles); i++)
        if (strcmp(styles[i][0], text) == 0)
            return styles[i][1];
    return NULL;
}

/* A line's label waits for its first phrase. */
static void put_phrase(struct page *page, const char *label, const struct phrase *phrase)
{
    bool first = page->column == 0;

    if (first) {
        put_indent(page, page->indent);
        put_styled(page, BOLD, label, strlen(label));
    }
    put_styled(page, NULL, first ? ":" : ",", 1);
    if (!first && page->column + 1 + phrase->length > COLUMNS)
        continue_below(page);
    else
        put_styled(page, NULL, " ", 1);
    put_wrapped(page, style_of(label, phrase->text), phrase->text);
}

static void put_line(struct page *page, const struct line *line, const json_t *block, json_t *rest)
{
    for (size_t i = 0; i < LINE_PHRASES_MAX && line->phrases[i]; i++) {
        struct phrase phrase = {0};

        if (expand(&phrase, line->phrases[i], block, rest) && line->label)
            put_phrase(page, line->label, &phrase);
    }
    end_line(page);
}

/* `member` is the key of `value` within the field `key`, or NULL. */
static void put_other(struct page *page, const char *key, const char *member, const json_t *value)
{
    struct phrase phrase = {0};

    if (!is_set(value))
        return;
    if (member) {
        phrase = label_of(member);
        add_text(&phrase, " ");
    }
    add_value(&phrase, member && *unit_of(member) ? member : key, value);
    put_phrase(page, label_of(key).text, &phrase);
}

/* Puts how many entries of `list` are in each state, if they have states. */
static void put_tally(struct page *page, const char *key, const json_t *list)
{
    json_t *counts = json_object(), *count;
    const char *state;

    for (size_t i = 0; i < json_array_size(list); i++) {
        state = field_text(json_array_get(list, i), "state");
        if (*state)
            json_object_set_new(
                counts, state,
                json_integer(json_integer_value(json_object_get(counts, state)) + 1));
    }
    json_object_foreach (counts, state, count) {
        struct phrase phrase = {0};

        add_number(&phrase, "", count);
        add_text(&phrase, " ");
        add_text(&phrase, state);
        put_phrase(page, label_of(key).text, &phrase);
    }
    json_decref(counts);
}

static void put_others(struct page *page, json_t *block)
{
    const char *key, *member;
    json_t *value, *inner;

    json_object_foreach (block, key, value) {
        put_other(page, key, NULL, value);
        json_object_foreach (value, member, inner) {
            put_other(page, key, member, inner);
        }
        for (size_t i = 0; i < json_array_size(value); i++)
            put_other(page, key, NULL, json_array_get(value, i));
        put_tally(page, key, value);
        end_line(page);
    }
}

/* Prints a heading and the lines under it. `kind` may be a plural. */
static void put_block(struct page page, const char *kind, const json_t *fields)
{
    json_t *block = json_deep_copy(fields);
    struct phrase heading = {0};

    /* A domain that is only this host says nothing. */
    if (json_equal(field_get(block, "domain"), field_get(block, "name")) ||
        identity_is_default_domain(field_text(block, "domain")))
        field_remove(block, "domain");

    json_t *rest = json_deep_copy(block);

    field_remove(rest, "role");
    add_part(&heading, label_of(kind).text, strlen(kind) - ends_with(kind, "s"));
    expand(&heading, field_get(block, "name") ? ": {name}" : ": {address}", block, rest);
    put_indent(&page, page.indent);
    put_wrapped(&page, BOLD, heading.text);
    end_line(&page);

    page.indent += INDENT;
    for (const struct line *line = layout_of(kind); line->phrases[0]; line++)
        put_line(&page, line, block, rest);
    put_others(&page, rest);
    json_decref(rest);
    json_decref(block);
}

static struct phrase cell_of(const struct line *column, const json_t *entry)
{
    for (size_t i = 0; i < LINE_PHRASES_MAX && column->phrases[i]; i++) {
        struct phrase cell = {0};

        if (expand(&cell, column->phrases[i], entry, NULL))
            return cell;
    }
    return (struct phrase){"-", 1};
}

/* A name that is too long for its column gets a line of its own. */
static void put_cell(struct page *page, size_t column, const char *text)
{
    if (column == 0) {
        put_indent(page, page->indent);
        put_wrapped(page, NULL, text);
        if (page->column > page->indent + NAME_WIDTH || strlen(text) > NAME_WIDTH)
            end_line(page);
        fprintf(page->out, "%*s", (int)(page->indent + NAME_WIDTH + 1 - page->column), "");
    } else if (column == 1) {
        put_styled(page, style_of("", text), text, min_u64(strlen(text), STATE_WIDTH));
        fprintf(page->out, "%*s", (int)excess(STATE_WIDTH, strlen(text)), "");
    } else {
        fprintf(page->out, " %*s", FIGURE_WIDTH, text);
    }
}

static void put_row(struct page page, const struct table *table, const json_t *entry)
{
    for (size_t i = 0; i < TABLE_COLUMNS; i++)
        put_cell(&page, i,
                 entry ? cell_of(&table->columns[i], entry).text : table->columns[i].label);
    end_line(&page);
    page.indent += INDENT;
    put_line(&page, &table->note, entry, NULL);
}

static bool is_well(const struct table *table, const json_t *entry)
{
    const char *style = style_of("", cell_of(&table->columns[1], entry).text);

    return style && strcmp(style, GREEN) == 0;
}

static int compare_rows(const void *left, const void *right, void *table)
{
    const json_t *a = *(const json_t *const *)left, *b = *(const json_t *const *)right;
    int order = is_well(table, a) - is_well(table, b);

    return order != 0 ? order : strverscmp(field_text(a, "name"), field_text(b, "name"));
}

void render_table(FILE *out, const char *kind, const json_t *list, bool colour)
{
    const struct page page = {.out = out, .colour = colour, .indent = INDENT};
    const struct table *table = table_of(kind);
    size_t count = json_array_size(list);

    if (count == 0)
        return;

    const json_t **rows = calloc(count, sizeof(const json_t *));

    for (size_t i = 0; rows && i < count; i++)
        rows[i] = json_array_get(list, i);
    if (rows) /* without memory, they are merely out of order */
        qsort_r(rows, count, sizeof(const json_t *), compare_rows, (void *)table);
    fputc('\n', out);
    put_row(page, table, NULL);
    for (size_t i = 0; i < count; i++)
        put_row(page, table, rows ? rows[i] : json_array_get(list, i));
    free(rows);
}

bool render_wants_colour(void)
{
    const char *no_colour = getenv("NO_COLOR");

    return terminal_is_capable() && !(no_colour && *no_colour);
}

void render_summary(FILE *out, const json_t *status, bool colour)
{
    const char *role = field_text(status, "role");

    put_block((struct page){.out = out, .colour = colour}, *role ? role : "daemon", status);
}

void render_status(FILE *out, const json_t *status, bool colour)
{
    const struct page page = {.out = out, .colour = colour, .indent = INDENT};
    const char *key;
    json_t *list;

    render_summary(out, status, colour);
    json_object_foreach ((json_t *)status, key, list) {
        if (json_array_size(list) > BLOCKS_MAX && table_of(key)) {
            render_table(out, key, list, colour);
            continue;
        }
        for (size_t i = 0; json_is_object(json_array_get(list, i)); i++) {
            fputc('\n', out);
            put_block(page, key, json_array_get(list, i));
        }
    }
}
