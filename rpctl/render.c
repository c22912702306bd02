#include "rpctl/render.h"

#include "proto/units.h"

#include <string.h>

#define BOLD   "\033[1m"
#define RED    "\033[1;31m"
#define GREEN  "\033[1;32m"
#define YELLOW "\033[1;33m"
#define PLAIN  "\033[0m"

struct page {
    FILE *out;
    bool colour;
};

static void set_style(const struct page *page, const char *style)
{
    if (page->colour)
        fputs(style, page->out);
}

static void put_char(const struct page *page, char letter)
{
    fputc(letter >= ' ' && letter <= '~' ? letter : '?', page->out);
}

static void put_text(const struct page *page, const char *text)
{
    while (*text)
        put_char(page, *text++);
}

/* The length of `key` without `suffix`, which it need not have. */
static size_t stem_length(const char *key, const char *suffix)
{
    size_t length = strlen(key);
    size_t stem = excess(length, strlen(suffix));

    return strcmp(key + stem, suffix) == 0 ? stem : length;
}

static bool ends_with(const char *key, const char *suffix)
{
    return key[stem_length(key, suffix)] != '\0';
}

static void put_words(const struct page *page, const char *key, size_t length)
{
    for (size_t i = 0; i < length; i++)
        put_char(page, (char)(key[i] == '_' ? ' ' : key[i]));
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

static void put_label(const struct page *page, const char *key)
{
    put_words(page, key, stem_length(key, unit_of(key)));
}

static void put_integer(const struct page *page, const char *unit, json_int_t value)
{
    if (value >= 0 && strcmp(unit, "_bytes") == 0)
        put_text(page, size_format((uint64_t)value).text);
    else if (value >= 0 && strcmp(unit, "_ns") == 0)
        put_text(page, time_format((uint64_t)value).text);
    else
        fprintf(page->out, "%" JSON_INTEGER_FORMAT, value);
}

static void put_scalar(const struct page *page, const char *unit, const json_t *value)
{
    if (json_is_string(value))
        put_text(page, json_string_value(value));
    else if (json_is_integer(value))
        put_integer(page, unit, json_integer_value(value));
    else if (json_is_real(value))
        fprintf(page->out, "%.2f", json_real_value(value));
    else if (json_is_boolean(value))
        put_text(page, json_is_true(value) ? "yes" : "no");
    else
        put_text(page, json_is_null(value) ? "none" : "(see --json)");
    if (json_is_number(value) && strcmp(unit, "_percent") == 0)
        put_char(page, '%');
}

static void put_list(const struct page *page, const char *unit, const json_t *list)
{
    if (json_array_size(list) == 0)
        put_text(page, "none");
    for (size_t i = 0; i < json_array_size(list); i++) {
        put_text(page, i ? ", " : "");
        put_scalar(page, unit, json_array_get(list, i));
    }
}

/* A field with no unit of its own takes `unit`. */
static void put_group(const struct page *page, const char *unit, json_t *group)
{
    const char *separator = "", *key;
    json_t *value;

    json_object_foreach (group, key, value) {
        put_text(page, separator);
        put_label(page, key);
        put_char(page, ' ');
        put_scalar(page, *unit_of(key) ? unit_of(key) : unit, value);
        separator = ", ";
    }
}

static const char *health_style(const json_t *health)
{
    const char *text = json_is_string(health) ? json_string_value(health) : "";

    if (strcmp(text, "healthy") == 0)
        return GREEN;
    return strcmp(text, "degraded") == 0 ? YELLOW : RED;
}

static void put_field(const struct page *page, int indent, const char *key, json_t *value)
{
    fprintf(page->out, "%*s", indent, "");
    set_style(page, BOLD);
    put_label(page, key);
    set_style(page, PLAIN);
    put_text(page, ": ");
    if (strcmp(key, "health") == 0)
        set_style(page, health_style(value));
    if (json_is_array(value))
        put_list(page, unit_of(key), value);
    else if (json_is_object(value))
        put_group(page, unit_of(key), value);
    else
        put_scalar(page, unit_of(key), value);
    set_style(page, PLAIN);
    fputc('\n', page->out);
}

static bool is_block_list(const json_t *value)
{
    return json_is_object(json_array_get(value, 0));
}

static bool is_urgent(const char *key)
{
    return strcmp(key, "health") == 0 || strcmp(key, "cause") == 0;
}

/* Prints a heading and the fields under it. `kind` may be a plural. */
static void put_block(const struct page *page, int indent, const char *kind, json_t *block)
{
    const char *title_key = json_object_get(block, "name") ? "name" : "address";
    const json_t *title = json_object_get(block, title_key);
    const char *key;
    json_t *value;

    fprintf(page->out, "%*s", indent, "");
    set_style(page, BOLD);
    put_words(page, kind, stem_length(kind, "s"));
    put_text(page, title ? ": " : ":");
    if (title)
        put_scalar(page, "", title);
    set_style(page, PLAIN);
    fputc('\n', page->out);
    json_object_foreach (block, key, value) {
        if (is_urgent(key))
            put_field(page, indent + 2, key, value);
    }
    json_object_foreach (block, key, value) {
        bool shown = strcmp(key, title_key) == 0 || is_urgent(key) ||
                     (indent == 0 && strcmp(key, "role") == 0);

        if (!shown && !(indent == 0 && is_block_list(value)))
            put_field(page, indent + 2, key, value);
    }
}

void render_status(FILE *out, json_t *status, bool colour)
{
    const struct page page = {out, colour};
    const char *role = json_string_value(json_object_get(status, "role")), *key;
    json_t *value;

    put_block(&page, 0, role ? role : "daemon", status);
    json_object_foreach (status, key, value) {
        for (size_t i = 0; is_block_list(value) && i < json_array_size(value); i++) {
            fputc('\n', out);
            put_block(&page, 2, key, json_array_get(value, i));
        }
    }
}
