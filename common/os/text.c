#include "common/os/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <string.h>

static const struct {
    const char *found, *meant;
} substitutions[] = {
    {"\xef\xbb\xbf", ""}, /* the byte-order mark, which `cat` can also leave in mid-file */
    {"\xc2\xa0", " "},    /* the no-break space, from web pages */
    {"\r\n", "\n"},
    {"\r", "\n"},
};

static bool is_utf16(const char *bytes, size_t size)
{
    return size >= 2 && (memcmp(bytes, "\xff\xfe", 2) == 0 || memcmp(bytes, "\xfe\xff", 2) == 0);
}

/* Returns the end of the result, or NULL. */
static char *from_utf16(const char *bytes, size_t size, char *text)
{
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    char *rest = (char *)bytes;
    size_t room = 2 * size;

    if ((intptr_t)converter == -1)
        return NULL;

    size_t result = iconv(converter, &rest, &size, &text, &room);

    iconv_close(converter);
    return result == (size_t)-1 ? NULL : text;
}

/* Moves one character from `from` back to `to`, and advances both. */
static void move_plain(const char **from, char **to)
{
    for (size_t i = 0; i < ARRAY_LEN(substitutions); i++) {
        size_t length = strlen(substitutions[i].found);

        if (strncmp(*from, substitutions[i].found, length) == 0) {
            *from += length;
            *to = mempcpy(*to, substitutions[i].meant, strlen(substitutions[i].meant));
            return;
        }
    }
    *(*to)++ = *(*from)++;
}

int text_decode(const char *bytes, size_t size, char *text)
{
    char *end = is_utf16(bytes, size) ? from_utf16(bytes, size, text) : mempcpy(text, bytes, size);

    if (!end || memchr(text, '\0', (size_t)(end - text)))
        return -EILSEQ;
    *end = '\0';
    for (const char *from = text; *from;)
        move_plain(&from, &text);
    *text = '\0';
    return 0;
}

void text_make_plain(char *text)
{
    for (; *text; text++)
        if (*text < ' ' || *text > '~')
            *text = '?';
}

void text_add_to_list(char *list, size_t size, const char *item)
{
    size_t length = strlen(list);

    snprintf(list + length, size - length, "%s%s", length ? ", " : "", item);
}
