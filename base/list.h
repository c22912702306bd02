/* Intrusive circular lists. An entry that is on no list points at itself. */
#pragma once

#include "base/base.h"

struct list {
    struct list *prev, *next;
};

/* The body may remove the current entry, but no other. */
// NOLINTBEGIN(bugprone-macro-parentheses): `at` names a variable
#define list_for_each(at, head)                                                                    \
    for (struct list *at = (head)->next, *at##_next = at->next; at != (head);                      \
         at = at##_next, at##_next = at->next)
// NOLINTEND(bugprone-macro-parentheses)

static inline void list_init(struct list *list)
{
    list->prev = list->next = list;
}

static inline bool list_empty(const struct list *list)
{
    return list->next == list;
}

static inline void list_append(struct list *head, struct list *entry)
{
    entry->prev = head->prev;
    entry->next = head;
    head->prev->next = entry;
    head->prev = entry;
}

static inline void list_prepend(struct list *head, struct list *entry)
{
    list_append(head->next, entry);
}

/* Harmless on an entry that is on no list. */
static inline void list_remove(struct list *entry)
{
    entry->prev->next = entry->next;
    entry->next->prev = entry->prev;
    list_init(entry);
}

/* Removes and returns the first entry of a list that is not empty. */
static inline struct list *list_pop(struct list *head)
{
    struct list *first = head->next;

    head->next = first->next;
    first->next->prev = head;
    list_init(first);
    return first;
}

static inline void list_move_to_end(struct list *head, struct list *entry)
{
    list_remove(entry);
    list_append(head, entry);
}
