/* Every metric here is a gauge. Released names and labels stay as they are. */
#include "common/os/identity.h"
#include "common/prometheus.h"
#include "trader/view/concern.h"
#include "trader/view/present.h"

#include <inttypes.h>
#include <string.h>

#define PREFIX "rpswap_cluster_"

static const enum member_state lender_states[] = {MEMBER_LENDING, MEMBER_PAUSED, MEMBER_DRAINING,
                                                  MEMBER_VANISHED, MEMBER_UNKNOWN};
static const enum member_state client_states[] = {MEMBER_HEALTHY, MEMBER_DEGRADED, MEMBER_FAILED,
                                                  MEMBER_VANISHED, MEMBER_UNKNOWN};

enum {
    ROLE_STATES = ARRAY_LEN(lender_states),
};

static void introduce(FILE *out, const char *name, const char *help)
{
    prometheus_introduce(out, name, "gauge", help);
}

/* The whole cluster */

static void put_total(FILE *out, const char *name, uint64_t value, const char *help)
{
    introduce(out, name, help);
    fprintf(out, "%s %" PRIu64 "\n", name, value);
}

static void put_counts(FILE *out, const char *name, const enum member_state states[ROLE_STATES],
                       const size_t counts[MEMBER_STATES], const char *help)
{
    introduce(out, name, help);
    for (size_t i = 0; i < ROLE_STATES; i++)
        fprintf(out, "%s{state=\"%s\"} %zu\n", name, roster_state_name(states[i]),
                counts[states[i]]);
}

static void put_groups(FILE *out, const char *name, const char *label, const struct groups *groups,
                       const char *help)
{
    introduce(out, name, help);
    for (size_t i = 0; i < groups->count; i++)
        fprintf(out, "%s{%s=\"%s\"} %zu\n", name, label,
                prometheus_escape(groups->at[i].label).text, groups->at[i].daemons.count);
}

static void put_cluster(FILE *out, const struct view *view)
{
    const struct view_totals *totals = &view->totals;

    introduce(out, PREFIX "health", "1 for the cluster's health.");
    for (enum cluster_health health = 0; health < CLUSTER_HEALTHS; health++)
        fprintf(out, PREFIX "health{state=\"%s\"} %d\n", view_health_name(health),
                health == view->health);
    introduce(out, PREFIX "attention", "Things of each kind that need attention.");
    for (enum concern_kind kind = 0; kind < CONCERN_KINDS; kind++)
        if (kind != CONCERN_TRADER_DOWN) /* traders know nothing of each other */
            fprintf(out, PREFIX "attention{kind=\"%s\"} %zu\n", concern_name(kind),
                    view->concerns_of_kind[kind]);
    put_counts(out, PREFIX "lenders", lender_states, totals->lenders, "Lenders in each state.");
    put_counts(out, PREFIX "clients", client_states, totals->clients, "Clients in each state.");
    put_total(out, PREFIX "advertised_bytes", totals->advertised_bytes, "Memory on offer.");
    put_total(out, PREFIX "leased_bytes", totals->leased_bytes, "Memory promised to clients.");
    put_total(out, PREFIX "stored_bytes", totals->stored_bytes, "Memory that holds pages.");
    put_total(out, PREFIX "size_bytes", totals->size_bytes, "Size of the clients' devices.");
    put_total(out, PREFIX "used_bytes", totals->used_bytes, "Data on the clients' devices.");
    put_groups(out, PREFIX "version_daemons", "version", &view->versions,
               "Daemons that run each version.");
    put_groups(out, PREFIX "key_daemons", "keys", &view->keys,
               "Daemons that have each list of keys.");
}

/* Each member */

/* One member's part of one metric. */
struct series {
    FILE *out;
    const char *name;
    const struct roster_member *member;
    char labels[sizeof(struct label_value) + 48];
};

static void put_value(const struct series *series, uint64_t value)
{
    fprintf(series->out, "%s{%s} %" PRIu64 "\n", series->name, series->labels, value);
}

/* The last figures of a vanished daemon would pass for present ones. */
static void put_figure(const struct series *series, uint64_t value)
{
    if (series->member->state != MEMBER_VANISHED)
        put_value(series, value);
}

/* Likewise, for one that the first release does not give. */
static void put_newer_figure(const struct series *series, uint64_t value)
{
    if (*series->member->release)
        put_figure(series, value);
}

static void put_states(const struct series *series, const enum member_state states[ROLE_STATES])
{
    for (size_t i = 0; i < ROLE_STATES; i++)
        fprintf(series->out, "%s{%s,state=\"%s\"} %d\n", series->name, series->labels,
                roster_state_name(states[i]), states[i] == series->member->state);
}

/* A default domain is left empty, since it is another after each boot. */
static void put_info(const struct series *series)
{
    const struct roster_member *member = series->member;
    const char *domain = identity_is_default_domain(member->domain) ? "" : member->domain;

    fprintf(series->out, "%s{%s,host=\"%s\",domain=\"%s\",version=\"%s\",keys=\"%s\"} 1\n",
            series->name, series->labels, roster_host(member).text, prometheus_escape(domain).text,
            prometheus_escape(release_name(member->release)).text,
            fingerprints_format(&member->keys).text);
}

static void put_lender_state(const struct series *series)
{
    put_states(series, lender_states);
}

static void put_advertised(const struct series *series)
{
    put_figure(series, series->member->advertised_bytes);
}

static void put_leased(const struct series *series)
{
    put_figure(series, series->member->leased_bytes);
}

static void put_stored(const struct series *series)
{
    put_newer_figure(series, series->member->stored_bytes);
}

static void put_health(const struct series *series)
{
    put_states(series, client_states);
}

static void put_size(const struct series *series)
{
    put_newer_figure(series, series->member->size_bytes);
}

static void put_used(const struct series *series)
{
    put_newer_figure(series, series->member->used_bytes);
}

static void put_low_room(const struct series *series)
{
    put_newer_figure(series, (series->member->flags & FLAG_LOW_ROOM) != 0);
}

static void put_loans(const struct series *series)
{
    put_figure(series, series->member->loan_count);
}

static void put_silent_loans(const struct series *series)
{
    size_t silent = 0;

    for (size_t i = 0; i < series->member->loan_count; i++)
        silent += series->member->loans[i].is_silent;
    put_newer_figure(series, silent);
}

struct member_metric {
    const char *name;
    void (*put)(const struct series *series);
    const char *help;
};

static const struct member_metric lender_metrics[] = {
    {PREFIX "lender_info", put_info, "Where the lender is, and what it runs."},
    {PREFIX "lender_state", put_lender_state, "1 for the lender's state."},
    {PREFIX "lender_advertised_bytes", put_advertised, "Memory that it offers."},
    {PREFIX "lender_leased_bytes", put_leased, "Memory that it has promised."},
    {PREFIX "lender_stored_bytes", put_stored, "Memory in which it holds pages."},
};

static const struct member_metric client_metrics[] = {
    {PREFIX "client_info", put_info, "Where the client is, and what it runs."},
    {PREFIX "client_health", put_health, "1 for the client's health."},
    {PREFIX "client_size_bytes", put_size, "Size of its device."},
    {PREFIX "client_used_bytes", put_used, "Data on its device."},
    {PREFIX "client_low_room", put_low_room, "Whether its room is low or exhausted."},
    {PREFIX "client_lenders", put_loans, "Lenders that hold its leases."},
    {PREFIX "client_silent_lenders", put_silent_loans, "Those that do not answer it."},
};

/* Prometheus rejects a series that comes twice, so namesakes are numbered. */
static void put_metric(FILE *out, const struct member_metric *metric,
                       const struct roster_list *members)
{
    struct series series = {.out = out, .name = metric->name};
    size_t twin = 0;

    introduce(out, metric->name, metric->help);
    for (size_t i = 0; i < members->count; i++) {
        struct label_value name = prometheus_escape(members->at[i].name);

        twin = i > 0 && strcmp(members->at[i].name, members->at[i - 1].name) == 0 ? twin + 1 : 1;
        if (twin > 1)
            snprintf(series.labels, sizeof(series.labels), "name=\"%s\",twin=\"%zu\"", name.text,
                     twin);
        else
            snprintf(series.labels, sizeof(series.labels), "name=\"%s\"", name.text);
        series.member = &members->at[i];
        metric->put(&series);
    }
}

void present_metrics(FILE *out, const struct view *view)
{
    put_cluster(out, view);
    for (size_t i = 0; i < ARRAY_LEN(lender_metrics); i++)
        put_metric(out, &lender_metrics[i], &view->survey->roster.lenders);
    for (size_t i = 0; i < ARRAY_LEN(client_metrics); i++)
        put_metric(out, &client_metrics[i], &view->survey->roster.clients);
}
