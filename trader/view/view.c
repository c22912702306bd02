#include "trader/view/view.h"

#include "trader/view/rules.h"

#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *view_health_name(enum cluster_health health)
{
    static const char *const names[CLUSTER_HEALTHS] = {"healthy", "degraded", "failed"};

    return names[health];
}

const char *release_name(const char *release)
{
    return *release ? release : "unknown";
}

const char *loan_name(const struct roster_loan *loan)
{
    return loan->lender ? loan->lender->name : "?";
}

bool filter_passes(const char *filter, const char *name)
{
    return strstr(name, filter) || fnmatch(filter, name, 0) == 0;
}

static void add_bytes(uint64_t *sum, uint64_t bytes)
{
    *sum += min_u64(bytes, INT64_MAX - *sum);
}

static void join_group(struct groups *groups, const char *label, const char *name)
{
    size_t i = 0;

    while (i < groups->count && i < GROUPS_MAX - 1 && strcmp(groups->at[i].label, label) != 0)
        i++;
    if (i == groups->count)
        snprintf(groups->at[groups->count++].label, sizeof(groups->at[i].label), "%s",
                 i < GROUPS_MAX - 1 ? label : "other");
    sample_add(&groups->at[i].daemons, name);
}

static int compare_groups(const void *left, const void *right)
{
    const struct group *a = left, *b = right;

    if (a->daemons.count != b->daemons.count)
        return a->daemons.count > b->daemons.count ? -1 : 1;
    return strcmp(a->label, b->label);
}

static void sort_groups(struct groups *groups)
{
    qsort(groups->at, min_u64(groups->count, GROUPS_MAX - 1), sizeof(*groups->at), compare_groups);
}

static void count_daemon(struct view *view, const char *name, const char *release,
                         const struct fingerprints *keys)
{
    join_group(&view->versions, release_name(release), name);
    join_group(&view->keys, keys->count ? fingerprints_format(keys).text : "unknown", name);
}

static void count_members(struct view *view, const struct roster_list *list, size_t *by_state)
{
    struct view_totals *totals = &view->totals;

    for (size_t i = 0; i < list->count; i++) {
        const struct roster_member *member = &list->at[i];

        by_state[member->state]++;
        if (member->state == MEMBER_VANISHED)
            continue;
        count_daemon(view, member->name, member->release, &member->keys);
        add_bytes(&totals->advertised_bytes, member->advertised_bytes);
        add_bytes(&totals->leased_bytes, member->leased_bytes);
        add_bytes(&totals->stored_bytes, member->stored_bytes);
        add_bytes(&totals->size_bytes, member->size_bytes);
        add_bytes(&totals->used_bytes, member->used_bytes);
    }
}

static void count_all(struct view *view)
{
    const struct survey *survey = view->survey;

    for (unsigned i = 0; i < survey->trader_count; i++) {
        const struct survey_trader *trader = &survey->traders[i];

        if (trader->error)
            continue;
        view->totals.traders_up++;
        count_daemon(view, trader->name, trader->release, &trader->keys);
    }
    count_members(view, &survey->roster.lenders, view->totals.lenders);
    count_members(view, &survey->roster.clients, view->totals.clients);
    sort_groups(&view->versions);
    sort_groups(&view->keys);
}

int view_make(const struct survey *survey, struct view *view)
{
    *view = (struct view){.survey = survey};
    count_all(view);
    return rules_apply(view);
}

void view_free(struct view *view)
{
    free(view->concerns);
    *view = (struct view){0};
}
