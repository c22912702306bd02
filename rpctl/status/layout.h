/*
 * What `rpctl status` says, and in which order. A line is a label and phrases, in which
 *
 *     {key}     is a field's value, and drops the phrase if that is zero, false or missing;
 *     {=key}    is the same, but a zero is shown;
 *     {?key}    shows nothing, and keeps the phrase only if the field is set;
 *     {!key}    shows nothing, and keeps the phrase only if the field is false;
 *     [es]      is left out after the number 1.
 *
 * A line with no phrase left is dropped, and one with no label only uses up
 * its fields. Fields that no line names are shown after these, so a new one needs no entry.
 */
#pragma once

enum {
    LINE_PHRASES_MAX = 6,
    TABLE_COLUMNS = 6,
};

struct line {
    const char *label;
    const char *phrases[LINE_PHRASES_MAX];
};

/*
 * A list with a row for each entry: its name, its state, and four figures. A column's label is its
 * heading, and its first phrase to be kept is the cell. `note` goes under a row.
 */
struct table {
    struct line columns[TABLE_COLUMNS];
    struct line note;
};

/* For "lenders" or "clients", or for "lender_rates" as `rpctl top` has them; else NULL. */
const struct table *table_of(const char *kind);

/* For a role, or for an entry of a list such as "lenders". A line with no phrases ends it. */
const struct line *layout_of(const char *kind);
