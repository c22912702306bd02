/* The rules for what needs attention. A function that notes a concern returns 0 or -ENOMEM. */
#include "trader/view/concerns.h"

#include "base/units.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *concern_name(enum concern_kind kind)
{
    static const char *const names[CONCERN_KINDS] = {
        [CONCERN_CLIENT_FAILED] = "client_failed",
        [CONCERN_LENDER_VANISHED] = "lender_vanished",
        [CONCERN_CLIENT_DEGRADED] = "client_degraded",
        [CONCERN_CLIENT_VANISHED] = "client_vanished",
        [CONCERN_TRADER_DOWN] = "trader_down",
        [CONCERN_CLIENT_LOW_ROOM] = "client_low_room",
        [CONCERN_NO_SPARE_ROOM] = "no_spare_room",
        [CONCERN_SIMILAR_DOMAINS] = "similar_domains",
        [CONCERN_MIXED_VERSIONS] = "mixed_versions",
        [CONCERN_MIXED_KEYS] = "mixed_keys",
    };

    return names[kind];
}

enum cluster_health concern_health(enum concern_kind kind)
{
    if (kind == CONCERN_CLIENT_FAILED)
        return CLUSTER_FAILED;
    return kind <= CONCERN_TRADER_DOWN ? CLUSTER_DEGRADED : CLUSTER_HEALTHY;
}

static int note(struct view *view, enum concern_kind kind, const char *name, const char *format,
                ...) PRINTF_LIKE(4, 5);

static int note(struct view *view, enum concern_kind kind, const char *name, const char *format,
                ...)
{
    va_list args;

    if (view->concern_count == view->concern_capacity) {
        size_t capacity = 2 * view->concern_capacity + 1;
        struct concern *grown = reallocarray(view->concerns, capacity, sizeof(*grown));

        if (!grown)
            return -ENOMEM;
        view->concerns = grown;
        view->concern_capacity = capacity;
    }

    struct concern *concern = &view->concerns[view->concern_count++];

    concern->kind = kind;
    concern->name = name;
    va_start(args, format);
    vsnprintf(concern->text, sizeof(concern->text), format, args);
    va_end(args);
    view->concerns_of_kind[kind]++;
    if (concern_health(kind) > view->health)
        view->health = concern_health(kind);
    return 0;
}

static int note_client(struct view *view, enum concern_kind kind,
                       const struct roster_member *client)
{
    const char *name = client->name;

    if (kind == CONCERN_CLIENT_FAILED && client->state == MEMBER_FAILED)
        return note(view, kind, name, "client %s has lost pages: %s", name, client->cause);
    if (kind == CONCERN_CLIENT_DEGRADED && client->state == MEMBER_DEGRADED)
        return note(view, kind, name, "client %s is degraded: %s", name, client->cause);
    if (kind == CONCERN_CLIENT_VANISHED && client->state == MEMBER_VANISHED)
        return note(view, kind, name, "client %s has vanished: last heard %s ago", name,
                    time_format(client->age_ns).text);
    if (kind == CONCERN_CLIENT_LOW_ROOM && client->state == MEMBER_HEALTHY &&
        (client->flags & FLAG_LOW_ROOM))
        return note(view, kind, name, "client %s has little room left to grow into", name);
    return 0;
}

static int note_clients(struct view *view, enum concern_kind kind)
{
    const struct roster_list *clients = &view->survey->roster.clients;
    int error = 0;

    for (size_t i = 0; i < clients->count && !error; i++)
        error = note_client(view, kind, &clients->at[i]);
    return error;
}

/* `borrowers` has a place for each lender. */
static void list_borrowers(const struct roster *roster, struct sample *borrowers)
{
    for (size_t i = 0; i < roster->clients.count; i++) {
        const struct roster_member *client = &roster->clients.at[i];

        for (size_t j = 0; j < client->loan_count && client->state != MEMBER_VANISHED; j++)
            if (client->loans[j].lender)
                sample_add(&borrowers[client->loans[j].lender - roster->lenders.at], client->name);
    }
}

static int note_vanished_lenders(struct view *view, enum concern_kind kind)
{
    const struct roster *roster = &view->survey->roster;

    if (view->totals.lenders[MEMBER_VANISHED] == 0)
        return 0;

    struct sample *borrowers = calloc(roster->lenders.count, sizeof(*borrowers));
    int error = 0;

    if (!borrowers)
        return -ENOMEM;
    list_borrowers(roster, borrowers);
    for (size_t i = 0; i < roster->lenders.count && !error; i++) {
        const struct roster_member *lender = &roster->lenders.at[i];

        if (lender->state == MEMBER_VANISHED)
            error = note(view, kind, lender->name, "lender %s has vanished: last heard %s ago%s%s",
                         lender->name, time_format(lender->age_ns).text,
                         borrowers[i].count ? "; it still holds copies for " : "",
                         sample_format(&borrowers[i]).text);
    }
    free(borrowers);
    return error;
}

static int note_traders(struct view *view, enum concern_kind kind)
{
    int error = 0;

    for (unsigned i = 0; i < view->survey->trader_count && !error; i++) {
        const struct survey_trader *trader = &view->survey->traders[i];

        if (trader->error)
            error = note(view, kind, trader->name, "trader %s is down: %s", trader->name,
                         survey_fault(trader));
    }
    return error;
}

/* The one that has leased the most, or NULL if none has leased any. */
static const struct roster_member *largest_lender(const struct roster_list *lenders)
{
    const struct roster_member *largest = NULL;

    for (size_t i = 0; i < lenders->count; i++)
        if (lenders->at[i].state != MEMBER_VANISHED &&
            lenders->at[i].leased_bytes > (largest ? largest->leased_bytes : 0))
            largest = &lenders->at[i];
    return largest;
}

static bool borrows_from(const struct roster_member *client, const struct roster_member *lender)
{
    for (size_t i = 0; i < client->loan_count; i++)
        if (client->loans[i].lender == lender)
            return true;
    return false;
}

/* Three domains are as good as any number: a client's own, and one for each copy. */
struct domains {
    const char *at[3];
    size_t count;
};

static bool has_domain(const struct domains *domains, const char *domain)
{
    for (size_t i = 0; i < domains->count; i++)
        if (strcmp(domains->at[i], domain) == 0)
            return true;
    return false;
}

static struct domains domains_without(const struct roster_list *lenders,
                                      const struct roster_member *lost)
{
    struct domains domains = {0};

    for (size_t i = 0; i < lenders->count && domains.count < ARRAY_LEN(domains.at); i++) {
        const struct roster_member *lender = &lenders->at[i];

        if (lender != lost && lender->state != MEMBER_VANISHED &&
            (lender->advertised_bytes > 0 || lender->leased_bytes > 0) &&
            !has_domain(&domains, lender->domain))
            domains.at[domains.count++] = lender->domain;
    }
    return domains;
}

/* The clients of `lost` that would find too few domains for their copies. */
static struct sample stranded_clients(const struct roster *roster, const struct roster_member *lost)
{
    struct domains domains = domains_without(&roster->lenders, lost);
    struct sample stranded = {0};

    for (size_t i = 0; i < roster->clients.count; i++) {
        const struct roster_member *client = &roster->clients.at[i];
        size_t usable = domains.count - has_domain(&domains, client->domain);

        if (client->state != MEMBER_VANISHED && usable < (client->flags & FLAG_MIRROR ? 2U : 1U) &&
            borrows_from(client, lost))
            sample_add(&stranded, client->name);
    }
    return stranded;
}

static int note_spare_room(struct view *view, enum concern_kind kind)
{
    const struct roster_member *largest = largest_lender(&view->survey->roster.lenders);

    if (!largest)
        return 0;

    uint64_t offered_bytes = excess(view->totals.advertised_bytes, largest->advertised_bytes);
    struct sample stranded = stranded_clients(&view->survey->roster, largest);

    if (offered_bytes < largest->leased_bytes)
        return note(view, kind, largest->name,
                    "too little room to lose lender %s: it has leased %s, and the others offer %s",
                    largest->name, size_format(largest->leased_bytes).text,
                    size_format(offered_bytes).text);
    if (stranded.count > 0)
        return note(
            view, kind, largest->name,
            "too little room to lose lender %s: no other domain could take the copies of %s",
            largest->name, sample_format(&stranded).text);
    return 0;
}

struct resident {
    const char *domain, *name;
};

static int compare_residents(const void *left, const void *right)
{
    const struct resident *a = left, *b = right;
    int order = strcasecmp(a->domain, b->domain);

    if (order == 0)
        order = strcmp(a->domain, b->domain);
    return order ? order : strcmp(a->name, b->name);
}

static size_t list_residents(const struct roster_list *members, struct resident *residents)
{
    size_t count = 0;

    for (size_t i = 0; i < members->count; i++)
        if (members->at[i].state != MEMBER_VANISHED)
            residents[count++] = (struct resident){members->at[i].domain, members->at[i].name};
    return count;
}

static int note_similar_domains(struct view *view, enum concern_kind kind)
{
    const struct roster *roster = &view->survey->roster;
    struct resident *all = calloc(roster->lenders.count + roster->clients.count + 1, sizeof(*all));
    int error = 0;

    if (!all)
        return -ENOMEM;

    size_t count = list_residents(&roster->lenders, all);

    count += list_residents(&roster->clients, all + count);
    qsort(all, count, sizeof(*all), compare_residents);
    for (size_t i = 1; i < count && !error; i++)
        if (names_differ_in_case(all[i - 1].domain, all[i].domain))
            error = note(view, kind, NULL,
                         "the domains %s of %s and %s of %s differ only in case, and count as two",
                         all[i - 1].domain, all[i - 1].name, all[i].domain, all[i].name);
    free(all);
    return error;
}

/* A daemon of the first release does not name its keys, which is no sign of a rotation. */
static int note_mixture(struct view *view, enum concern_kind kind)
{
    const struct groups *groups = kind == CONCERN_MIXED_KEYS ? &view->keys : &view->versions;
    size_t count = 0;

    for (size_t i = 0; i < groups->count; i++)
        count += kind == CONCERN_MIXED_VERSIONS || strcmp(groups->at[i].label, "unknown") != 0;
    if (count < 2)
        return 0;
    if (kind == CONCERN_MIXED_KEYS)
        return note(view, kind, NULL,
                    "the daemons' keys differ: bring all to one step of the rotation before "
                    "taking the next");
    return note(view, kind, NULL, "the daemons run mixed versions");
}

int concerns_find(struct view *view)
{
    static int (*const checks[CONCERN_KINDS])(struct view * view, enum concern_kind kind) = {
        [CONCERN_CLIENT_FAILED] = note_clients,
        [CONCERN_LENDER_VANISHED] = note_vanished_lenders,
        [CONCERN_CLIENT_DEGRADED] = note_clients,
        [CONCERN_CLIENT_VANISHED] = note_clients,
        [CONCERN_TRADER_DOWN] = note_traders,
        [CONCERN_CLIENT_LOW_ROOM] = note_clients,
        [CONCERN_NO_SPARE_ROOM] = note_spare_room,
        [CONCERN_SIMILAR_DOMAINS] = note_similar_domains,
        [CONCERN_MIXED_VERSIONS] = note_mixture,
        [CONCERN_MIXED_KEYS] = note_mixture,
    };
    int error = 0;

    for (enum concern_kind kind = 0; kind < CONCERN_KINDS && !error; kind++)
        error = checks[kind](view, kind);
    return error;
}
