/* Text from outside: files as editors and browsers leave them, and strings that are to be shown. */
#pragma once

#include "base/base.h"

/*
 * Turns `size` bytes of a file into a plain string in `text`, which has room for 2 * `size` + 1.
 * It decodes UTF-16 that has a byte-order mark, drops the mark, ends every line with '\n', and
 * makes no-break spaces ordinary. Returns 0, or -EILSEQ if the bytes are not text.
 */
int text_decode(const char *bytes, size_t size, char *text);

/* Replaces each byte that is not printable ASCII by '?'. */
void text_make_plain(char *text);

/* Adds `item` to the string `list`, after a comma unless it is the first. It cuts what cannot fit.
 */
void text_add_to_list(char *list, size_t size, const char *item);
