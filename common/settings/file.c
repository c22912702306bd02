/*
 * inih finds the sections and keys. Its line length, its comment marks and its treatment of
 * indentation are fixed when it is built, so it is shown each line only as far as the value, and
 * the value is taken from the whole line here.
 */
#include "common/settings/file.h"

#include "common/os/text.h"
#include "common/settings/values.h"

#include <errno.h>
#include <ini.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BLANKS " \t"

enum {
    FILE_MAX_BYTES = 1 << 20,
};

struct contents {
    char bytes[FILE_MAX_BYTES + 1];
    char text[2 * FILE_MAX_BYTES + 1];
};

struct reader {
    char *rest;      /* the lines yet to be read; NULL after the last */
    char *value;     /* of the current line */
    int line_number; /* of the current line */
    int joined;      /* lines that went into the last value, which inih has yet to count */
    int error;
    settings_file_visitor *visit;
    void *user;
    struct problem *problem;
};

static char *skip_blanks(char *text)
{
    return text + strspn(text, BLANKS);
}

static void trim_end(char *text)
{
    size_t length = strlen(text);

    while (length > 0 && strchr(BLANKS, text[length - 1]))
        text[--length] = '\0';
}

/* A comment starts a line or follows a blank, outside quotes. */
static void cut_comment(char *line)
{
    char quote = '\0';

    for (char *at = line; *at; at++) {
        bool after_blank = at == line || strchr(BLANKS, at[-1]);

        if (quote) {
            if (*at == quote)
                quote = '\0';
        } else if (strchr("\"'", *at) && (after_blank || strchr("=:,", at[-1]))) {
            quote = *at;
        } else if (strchr("#;", *at) && after_blank) {
            *at = '\0';
            break;
        }
    }
    trim_end(line);
}

static char *take_line(struct reader *reader)
{
    char *line = skip_blanks(strsep(&reader->rest, "\n"));

    cut_comment(line);
    return line;
}

static char *feed_inih(char *buffer, int size, void *stream)
{
    struct reader *reader = stream;

    if (reader->error || (!reader->rest && reader->joined <= 0))
        return NULL;
    reader->line_number++;
    if (reader->joined > 0) {
        reader->joined--;
        buffer[0] = '\0';
        return buffer;
    }

    char *line = take_line(reader);
    size_t shown = line[0] == '[' ? strlen(line) : strcspn(line, "=:");

    if (line[shown])
        shown++;
    reader->value = skip_blanks(line + shown);
    /* Short of a full buffer, which inih would take for part of a longer line. */
    snprintf(buffer, (size_t)size - 2, "%.*s", (int)shown, line);
    return buffer;
}

/* An indented line that is no entry and no section. Addresses can hold ':' and start with '['. */
static bool continues_list(const char *line)
{
    size_t indent = strspn(line, " \t");
    size_t length = strcspn(line, "=#;\n");
    bool is_entry = line[length] == '=' || memmem(line, length, ": ", 2);
    bool is_section = line[indent] == '[' && !memchr(line, ':', length);

    return indent > 0 && !is_entry && !is_section;
}

/* Appends such lines to the value, in place, since the text only ever moves back. */
static void join_list(struct reader *reader)
{
    char *end = reader->value + strlen(reader->value);

    while (reader->rest && continues_list(reader->rest)) {
        const char *line = take_line(reader);
        size_t length = strlen(line);

        *end++ = ' ';
        memmove(end, line, length + 1);
        end += length;
        reader->joined++;
    }
    /* Quotes may be around the list or around each address, and are never part of one. */
    for (char *at = reader->value; (at = strpbrk(at, "\"'"));)
        *at = ' ';
    reader->value = skip_blanks(reader->value);
    trim_end(reader->value);
}

static int unquote(struct reader *reader, const char *key)
{
    char *value = reader->value;
    size_t length = strlen(value);

    if (value[0] != '"' && value[0] != '\'')
        return 0;
    if (length < 2 || value[length - 1] != value[0])
        return problem_set(reader->problem, -EINVAL, "%s: the value must end with its closing %c",
                           key, value[0]);
    value[length - 1] = '\0';
    reader->value++;
    return 0;
}

static int take_entry(void *user, const char *section, const char *key, const char *cut_value)
{
    struct reader *reader = user;
    char padded[64];

    (void)cut_value;
    snprintf(padded, sizeof(padded), "%s", section);
    trim_end(padded);
    if (value_same_word(key, "traders"))
        join_list(reader);
    reader->error = unquote(reader, key);

    struct settings_line line = {skip_blanks(padded), key, reader->value, reader->line_number};

    if (!reader->error)
        reader->error = reader->visit(reader->user, &line, reader->problem);
    return !reader->error;
}

static int read_text(const char *path, struct contents *contents, struct problem *problem)
{
    FILE *file = fopen(path, "re");
    size_t size = file ? fread(contents->bytes, 1, sizeof(contents->bytes), file) : 0;
    int error = !file || ferror(file) ? errno : 0;

    if (file)
        fclose(file);
    if (error)
        return problem_set(problem, -error, "cannot read the settings file %s: %s", path,
                           strerror(error));
    if (size > FILE_MAX_BYTES)
        return problem_set(problem, -EFBIG, "%s is too large to be a settings file", path);
    if (text_decode(contents->bytes, size, contents->text) < 0)
        return problem_set(problem, -EINVAL, "%s is not plain text; save it as UTF-8", path);
    return 0;
}

static int parse_text(const char *path, struct reader *reader)
{
    int bad_line = ini_parse_stream(feed_inih, reader, take_entry, reader);

    if (bad_line == 0)
        return 0;
    if (bad_line < 0)
        return problem_set(reader->problem, -ENOMEM, "out of memory");
    if (reader->error && bad_line == reader->line_number)
        return problem_prefix(reader->problem, reader->error, "%s:%d: ", path, bad_line);
    return problem_set(reader->problem, -EINVAL,
                       "%s:%d: expected 'key = value', '[section]' or a '#' comment", path,
                       bad_line);
}

int settings_file_read(const char *path, settings_file_visitor *visit, void *user,
                       struct problem *problem)
{
    struct contents *contents = calloc(1, sizeof(*contents));

    if (!contents)
        return problem_set(problem, -ENOMEM, "out of memory");

    struct reader reader = {
        .rest = contents->text, .visit = visit, .user = user, .problem = problem};
    int error = read_text(path, contents, problem);

    if (!error)
        error = parse_text(path, &reader);
    free(contents);
    return error;
}
