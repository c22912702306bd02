/* The doctor's checks of the traders and the lenders, and the cure for each way that they fail. */
#include "base/units.h"
#include "common/net/net.h"
#include "common/os/log.h"
#include "rpctl/doctor/doctor.h"
#include "rpctl/doctor/probe.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Returns how many of the names resolve. */
static unsigned check_names(struct doctor *doctor)
{
    struct endpoint_list names = {0};
    struct net_error why;
    unsigned resolved = 0;

    if (net_parse_traders(doctor->traders, &names, &why) < 0)
        doctor_report(doctor, VERDICT_FAILED, "traders", "%s", why.text);
    for (unsigned i = 0; i < names.count; i++) {
        struct trader_list found = {0};

        if (net_resolve_all(&names.at[i], &found, &why) == 0)
            resolved++;
        else
            doctor_report(doctor, VERDICT_FAILED, "traders",
                          "%s; correct the name, or add it to DNS or /etc/hosts", why.text);
    }
    return resolved;
}

/* Returns whether it answered. */
static bool report_trader(struct doctor *doctor, const struct survey_trader *trader)
{
    const char *fault = conn_error_text(trader->error);
    char subject[sizeof("trader ") + sizeof(struct addr_text)];

    snprintf(subject, sizeof(subject), "trader %s", addr_format(&trader->addr).text);
    if (trader->error == 0)
        doctor_report(doctor, VERDICT_OK, subject, "it knows %zu lender%s", trader->advert_count,
                      trader->advert_count == 1 ? "" : "s");
    else if (trader->error == -EKEYREJECTED)
        doctor_report(doctor, VERDICT_FAILED, subject, "%s", fault);
    else
        doctor_report(doctor, VERDICT_FAILED, subject,
                      "%s; start rptrader there, and let TCP port %u through the firewall", fault,
                      trader->addr.port);
    return trader->error == 0;
}

static void report_path(struct doctor *doctor, const char *subject,
                        const struct roster_member *lender, const struct probe_result *result)
{
    doctor_report(doctor, VERDICT_OK, subject, "TCP and UDP answer, MTU %u, it offers %s%s",
                  result->path_mtu, size_format(lender->advertised_bytes).text,
                  strcmp(lender->domain, doctor->domain) == 0 ? " to other domains" : "");
    if (result->path_mtu < result->interface_mtu)
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "the path's MTU of about %u is below this interface's %u; paging adapts, but "
                      "TCP may stall; give both hosts and every switch between them one MTU",
                      result->path_mtu, result->interface_mtu);
}

static void report_lender(struct doctor *doctor, const struct roster_member *lender,
                          const struct probe_result *result)
{
    const char *fault = result->fault[0] ? result->fault : conn_error_text(-ETIMEDOUT);
    char subject[sizeof("lender  at ") + NAME_BYTES + sizeof(struct addr_text)];

    if (lender->addrs.count == 0) {
        snprintf(subject, sizeof(subject), "lender %s", lender->name);
        doctor_report(doctor, VERDICT_FAILED, subject,
                      "it listens only on its host's loopback; change its 'listen' setting");
        return;
    }
    snprintf(subject, sizeof(subject), "lender %s at %s", lender->name,
             addr_format(&result->addr).text);
    if (result->stage == PROBE_ANSWERED)
        report_path(doctor, subject, lender, result);
    else if (result->stage == PROBE_WELCOMED && !result->fault[0])
        doctor_report(doctor, VERDICT_FAILED, subject,
                      "a firewall passes TCP but drops UDP; let UDP port %u in there, and its "
                      "replies in here",
                      result->addr.port);
    else if (result->stage == PROBE_UNREACHED)
        doctor_report(doctor, VERDICT_FAILED, subject,
                      "no TCP connection (%s); check that rpsrvd runs there, and let TCP and UDP "
                      "port %u through the firewall",
                      fault, result->addr.port);
    else
        doctor_report(doctor, VERDICT_FAILED, subject,
                      "it connects but does not serve (%s); see its log, and try again if it has "
                      "just restarted",
                      fault);
}

/* No mode wants more than two domains, so the count stops there. */
static void check_domains(struct doctor *doctor, const struct roster *roster,
                          const struct probe_result *results)
{
    const char *first = NULL;
    unsigned domains = 0;

    for (size_t i = 0; i < roster->lenders.count && domains < 2; i++) {
        const struct roster_member *lender = &roster->lenders.at[i];

        if (results[i].stage != PROBE_ANSWERED || strcmp(lender->domain, doctor->domain) == 0 ||
            (first && strcmp(lender->domain, first) == 0))
            continue;
        first = lender->domain;
        domains++;
    }
    if (domains >= doctor->domains_wanted)
        return;
    if (domains == 0)
        doctor_report_lack(doctor, "lenders",
                           "none answers outside this host's domain; start rpsrvd on another host");
    else if (doctor->borrows)
        doctor_report(doctor, VERDICT_WARNING, "lenders",
                      "only one other domain answers, and remote-mirror wants two; start rpsrvd on "
                      "another host, or give the client a disk");
}

static void check_lenders(struct doctor *doctor, const struct key_ring *keys,
                          const struct roster *roster)
{
    if (roster->lenders.count == 0) {
        check_domains(doctor, roster, NULL);
        return;
    }

    struct probe_result *results = calloc(roster->lenders.count, sizeof(*results));
    int error = results ? probe_lenders(keys, roster, results) : -ENOMEM;

    if (error) {
        doctor_report(doctor, VERDICT_FAILED, "lenders", "cannot try them: %s", strerror(-error));
    } else {
        for (size_t i = 0; i < roster->lenders.count; i++)
            report_lender(doctor, &roster->lenders.at[i], &results[i]);
        check_domains(doctor, roster, results);
    }
    free(results);
}

void doctor_check_cluster(struct doctor *doctor, const struct key_ring *keys)
{
    struct survey survey;
    unsigned answers = 0;

    if (check_names(doctor) == 0)
        return;
    log_set_level(LEVEL_ERROR); /* its warnings would repeat the findings */

    int error = survey_take(keys, doctor->traders, SURVEY_ADVERTS, &survey);

    if (error)
        doctor_report(doctor, VERDICT_FAILED, "traders", "cannot ask them: %s", strerror(-error));
    for (unsigned i = 0; !error && i < survey.trader_count; i++)
        if (survey.traders[i].resolves)
            answers += report_trader(doctor, &survey.traders[i]);
    if (answers > 0)
        check_lenders(doctor, keys, &survey.roster);
    survey_free(&survey);
}
