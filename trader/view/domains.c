#include "trader/view/domains.h"

#include "trader/view/concern.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

typedef const struct roster_member *member_ref;

/* A rule compares each running daemon with the next in some order. */
struct rule {
    int (*compare)(const void *left, const void *right);
    int (*note)(struct view *view, enum concern_kind kind, member_ref a, member_ref b);
};

static size_t list_running(const struct roster_list *members, member_ref *list)
{
    size_t count = 0;

    for (size_t i = 0; i < members->count; i++)
        if (members->at[i].state != MEMBER_VANISHED)
            list[count++] = &members->at[i];
    return count;
}

static int apply(struct view *view, enum concern_kind kind, struct rule rule)
{
    const struct roster *roster = &view->survey->roster;
    member_ref *all = calloc(roster->lenders.count + roster->clients.count + 1, sizeof(member_ref));
    int error = 0;

    if (!all)
        return -ENOMEM;

    size_t count = list_running(&roster->lenders, all);

    count += list_running(&roster->clients, all + count);
    qsort(all, count, sizeof(member_ref), rule.compare);
    for (size_t i = 1; i < count && !error; i++)
        error = rule.note(view, kind, all[i - 1], all[i]);
    free(all);
    return error;
}

static int compare_domains(const void *left, const void *right)
{
    member_ref a = *(const member_ref *)left, b = *(const member_ref *)right;
    int order = strcasecmp(a->domain, b->domain);

    if (order == 0)
        order = strcmp(a->domain, b->domain);
    return order ? order : strcmp(a->name, b->name);
}

static int note_similar(struct view *view, enum concern_kind kind, member_ref a, member_ref b)
{
    if (!names_differ_in_case(a->domain, b->domain))
        return 0;
    return concern_note(view, kind, NULL,
                        "the domains %s of %s and %s of %s differ only in case, and count as two",
                        a->domain, a->name, b->domain, b->name);
}

int domains_note_similar(struct view *view, enum concern_kind kind)
{
    return apply(view, kind, (struct rule){compare_domains, note_similar});
}

static int compare_hosts(const void *left, const void *right)
{
    member_ref a = *(const member_ref *)left, b = *(const member_ref *)right;

    if (a->seat != b->seat)
        return a->seat < b->seat ? -1 : 1;
    return compare_domains(left, right);
}

/* Nothing is known of the domain of a client that only its lenders have named. */
static int note_split(struct view *view, enum concern_kind kind, member_ref a, member_ref b)
{
    if (!a->seat || a->seat != b->seat || !*a->domain || strcmp(a->domain, b->domain) == 0 ||
        !((a->flags | b->flags) & DOMAIN_FLAGS))
        return 0;
    return concern_note(view, kind, a->name,
                        "the daemons on the host of %s are in different domains: give them one, "
                        "and restart them",
                        a->name);
}

int domains_note_split_hosts(struct view *view, enum concern_kind kind)
{
    return apply(view, kind, (struct rule){compare_hosts, note_split});
}
