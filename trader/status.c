/* rptrader status: what the traders know, as tables or as JSON. */
#include "base/units.h"
#include "common/daemon.h"
#include "common/os/log.h"
#include "common/survey.h"
#include "trader/commands.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct addr_text first_address(const struct survey_lender *lender)
{
    return lender->addrs.count > 0 ? addr_format(&lender->addrs.at[0]) : (struct addr_text){"-"};
}

static json_int_t json_count(uint64_t value)
{
    return (json_int_t)min_u64(value, INT64_MAX);
}

/* Appends `item`, and returns the array, or NULL if either is missing. Takes both references. */
static json_t *append(json_t *array, json_t *item)
{
    if (json_array_append_new(array, item) == 0)
        return array;
    json_decref(array);
    return NULL;
}

static json_t *trader_json(const struct survey_trader *trader)
{
    return json_pack("{s:s, s:b, s:I, s:s*}", "address", addr_format(&trader->addr).text, "up",
                     trader->error == 0, "adverts", json_count(trader->advert_count), "error",
                     trader->error ? conn_error_text(trader->error) : NULL);
}

static json_t *lender_json(const struct survey_lender *lender)
{
    json_t *addresses = json_array();

    for (unsigned i = 0; i < lender->addrs.count; i++)
        addresses = append(addresses, json_string(addr_format(&lender->addrs.at[i]).text));
    return json_pack("{s:s, s:s, s:s, s:o, s:I, s:I, s:I}", "name", lender->name, "domain",
                     lender->domain, "address", first_address(lender).text, "addresses", addresses,
                     "advertised_bytes", json_count(lender->advertised_bytes), "leased_bytes",
                     json_count(lender->leased_bytes), "age_ns", json_count(lender->age_ns));
}

static int print_json(const struct survey *survey)
{
    json_t *traders = json_array(), *lenders = json_array(), *all;

    for (unsigned i = 0; i < survey->trader_count; i++)
        traders = append(traders, trader_json(&survey->traders[i]));
    for (size_t i = 0; i < survey->lender_count; i++)
        lenders = append(lenders, lender_json(&survey->lenders[i]));
    all = json_pack("{s:o, s:o}", "traders", traders, "lenders", lenders);
    if (!all)
        return -ENOMEM;
    json_dumpf(all, stdout, JSON_INDENT(2));
    putchar('\n');
    json_decref(all);
    return 0;
}

static int widen(int width, const char *text)
{
    return (int)max_u64((uint64_t)width, strlen(text));
}

static void print_traders(const struct survey *survey)
{
    int width = widen(0, "TRADER");

    for (unsigned i = 0; i < survey->trader_count; i++)
        width = widen(width, addr_format(&survey->traders[i].addr).text);
    printf("%-*s  STATE\n", width, "TRADER");
    for (unsigned i = 0; i < survey->trader_count; i++) {
        const struct survey_trader *trader = &survey->traders[i];

        printf("%-*s  ", width, addr_format(&trader->addr).text);
        if (trader->error)
            printf("down: %s\n", conn_error_text(trader->error));
        else
            printf("up, %zu advert%s\n", trader->advert_count,
                   trader->advert_count == 1 ? "" : "s");
    }
}

static void print_lenders(const struct survey *survey)
{
    int name_width = widen(0, "LENDER"), address_width = widen(0, "ADDRESS");

    if (survey->lender_count == 0) {
        puts("No lender is advertising.");
        return;
    }
    for (size_t i = 0; i < survey->lender_count; i++) {
        name_width = widen(name_width, survey->lenders[i].name);
        address_width = widen(address_width, first_address(&survey->lenders[i]).text);
    }
    printf("%-*s  %-*s  %10s  %10s  %8s\n", name_width, "LENDER", address_width, "ADDRESS",
           "ADVERTISED", "LEASED", "AGE");
    for (size_t i = 0; i < survey->lender_count; i++) {
        const struct survey_lender *lender = &survey->lenders[i];

        printf("%-*s  %-*s  %10s  %10s  %8s\n", name_width, lender->name, address_width,
               first_address(lender).text, size_format(lender->advertised_bytes).text,
               size_format(lender->leased_bytes).text, time_format(lender->age_ns).text);
    }
}

static int print_survey(const struct survey *survey, bool json)
{
    int error = 0;

    if (json) {
        error = print_json(survey);
    } else {
        print_traders(survey);
        putchar('\n');
        print_lenders(survey);
    }
    if (!error && (fflush(stdout) != 0 || ferror(stdout)))
        error = errno ? -errno : -EIO;
    if (error)
        log_error("cannot print the status: %s", strerror(-error));
    return error;
}

/* Unless some trader answered, logs the most telling failure. */
static bool any_answered(const struct survey *survey)
{
    const struct survey_trader *telling = &survey->traders[0];

    for (unsigned i = 0; i < survey->trader_count; i++) {
        if (survey->traders[i].error == 0)
            return true;
        if (survey->traders[i].error == -EKEYREJECTED)
            telling = &survey->traders[i];
    }
    log_error("%s %s: %s%s",
              survey->trader_count == 1 ? "cannot reach trader"
                                        : "cannot reach any trader, such as",
              addr_format(&telling->addr).text, conn_error_text(telling->error),
              telling->error == -EKEYREJECTED
                  ? ""
                  : "; check --traders, and that 'rptrader serve' runs there");
    return false;
}

int status_main(int argc, char *const *argv)
{
    bool json = false, done;
    const struct setting settings[] = {
        {"json", SETTING_FLAG, &json, .help = "print JSON"},
        {0},
    };
    const struct program program = {
        .name = "rptrader status",
        .usage = "--traders A,B,C [OPTION]...",
        .summary = "Ask every trader for its adverts, and list the lenders.",
        .section = "rptrader",
        .settings = settings,
    };
    struct daemon daemon;
    struct survey survey;

    daemon_configure(&daemon, &program, DAEMON_TRADERS, argc, argv);
    done = survey_take(&daemon.keys, daemon.traders, &survey) == 0 && any_answered(&survey) &&
           print_survey(&survey, json) == 0;
    survey_free(&survey);
    daemon_close(&daemon);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}
