/* A function that notes a concern returns 0 or -ENOMEM. */
#include "trader/view/rules.h"

#include "base/units.h"
#include "trader/view/concern.h"
#include "trader/view/domains.h"
#include "trader/view/spare.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int note_client(struct view *view, enum concern_kind kind,
                       const struct roster_member *client)
{
    const char *name = client->name;

    if (kind == CONCERN_CLIENT_FAILED && client->state == MEMBER_FAILED)
        return concern_note(view, kind, name, "client %s has lost pages: %s", name, client->cause);
    if (kind == CONCERN_CLIENT_DEGRADED && client->state == MEMBER_DEGRADED)
        return concern_note(view, kind, name, "client %s is degraded: %s", name, client->cause);
    if (kind == CONCERN_CLIENT_VANISHED && client->state == MEMBER_VANISHED)
        return concern_note(view, kind, name, "client %s has vanished: last heard %s ago", name,
                            time_format(client->age_ns).text);
    if (kind == CONCERN_CLIENT_LOW_ROOM && client->state == MEMBER_HEALTHY &&
        (client->flags & FLAG_LOW_ROOM))
        return concern_note(view, kind, name, "client %s has little room left to grow into", name);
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
            error = concern_note(view, kind, lender->name,
                                 "lender %s has vanished: last heard %s ago%s%s", lender->name,
                                 time_format(lender->age_ns).text,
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
            error = concern_note(view, kind, trader->name, "trader %s is down: %s", trader->name,
                                 survey_fault(trader));
    }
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
        return concern_note(
            view, kind, NULL,
            "the daemons' keys differ: bring all to one step of the rotation before "
            "taking the next");
    return concern_note(view, kind, NULL, "the daemons run mixed versions");
}

int rules_apply(struct view *view)
{
    static int (*const checks[CONCERN_KINDS])(struct view * view, enum concern_kind kind) = {
        [CONCERN_CLIENT_FAILED] = note_clients,
        [CONCERN_LENDER_VANISHED] = note_vanished_lenders,
        [CONCERN_CLIENT_DEGRADED] = note_clients,
        [CONCERN_CLIENT_VANISHED] = note_clients,
        [CONCERN_TRADER_DOWN] = note_traders,
        [CONCERN_CLIENT_LOW_ROOM] = note_clients,
        [CONCERN_NO_SPARE_ROOM] = spare_note_room,
        [CONCERN_SPLIT_HOST] = domains_note_split_hosts,
        [CONCERN_SIMILAR_DOMAINS] = domains_note_similar,
        [CONCERN_MIXED_VERSIONS] = note_mixture,
        [CONCERN_MIXED_KEYS] = note_mixture,
    };
    int error = 0;

    for (enum concern_kind kind = 0; kind < CONCERN_KINDS && !error; kind++)
        error = checks[kind](view, kind);
    return error;
}
