/* From what daemons tell a trader, through its table of members, to the view that people see. */
#include "trader/members.h"
#include "trader/view/concern.h"
#include "trader/view/present.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define LIFETIME_NS (32 * SECOND) /* of a lender's advert, by default */

static struct members members;
static struct survey survey;
static struct view view;
static struct conn conns[2];
static uint64_t now;
static char *text;

static int set_up(void **state)
{
    (void)state;
    members = (struct members){0};
    now = SECOND;
    return 0;
}

static void forget_view(void)
{
    view_free(&view);
    survey_free(&survey);
    free(text);
    text = NULL;
}

static int tear_down(void **state)
{
    (void)state;
    forget_view();
    members_destroy(&members);
    return 0;
}

static struct message lender(unsigned id)
{
    struct message advert = {.type = MSG_ADVERTISE,
                             .incarnation = id,
                             .state = MEMBER_LENDING,
                             .release = "1.0",
                             .keys = {{0xa}, 1},
                             .bytes = GIB,
                             .lifetime_ns = LIFETIME_NS,
                             .addrs = {{{{192, 0, 2, 1}, (uint16_t)id, ADDR_V4}}, 1}};

    snprintf(advert.name, NAME_BYTES, "l%u", id);
    name_copy(advert.domain, advert.name);
    return advert;
}

static struct message client(unsigned id)
{
    struct message report = {.type = MSG_REPORT,
                             .incarnation = id,
                             .identity = id,
                             .seat = id,
                             .state = MEMBER_HEALTHY,
                             .release = "1.0",
                             .keys = {{0xa}, 1},
                             .bytes = GIB,
                             .lifetime_ns = LIFETIME_NS};

    snprintf(report.name, NAME_BYTES, "c%u", id);
    name_copy(report.domain, report.name);
    return report;
}

static void hear(struct message message)
{
    assert_true(members_hear(&members, &conns[0], &message, now));
}

static void add_member(void *roster, struct message *entry)
{
    assert_int_equal(roster_add(roster, entry), 0);
}

static void finish_view(void)
{
    assert_int_equal(roster_settle(&survey.roster), 0);
    assert_int_equal(view_make(&survey, &view), 0);
}

static void look(void)
{
    uint32_t cursor = 0;

    forget_view();
    do
        cursor = members_survey(&members, cursor, now, add_member, &survey.roster);
    while (cursor != 0);
    finish_view();
}

/* Returns the number of lines. */
static size_t show(struct selection selection)
{
    size_t size, lines = 0;

    free(text);

    FILE *out = open_memstream(&text, &size);

    present_text(out, &view, &selection);
    assert_int_equal(fclose(out), 0);
    for (const char *line = text; *line; line += strcspn(line, "\n") + 1, lines++)
        assert_in_range(strcspn(line, "\n"), 0, 80);
    return lines;
}

static void assert_only_concern(enum concern_kind kind, const char *expected)
{
    look();
    assert_int_equal(view.concern_count, 1);
    assert_string_equal(concern_name(view.concerns[0].kind), concern_name(kind));
    assert_string_equal(view.concerns[0].text, expected);
}

static void assert_no_concern(void)
{
    look();
    assert_int_equal(view.concern_count, 0);
}

static void a_lender_vanishes_soon_after_its_connection_closes(void **state)
{
    struct message report = client(9);

    (void)state;
    report.lenders = (struct id_list){{1}, 1};
    hear(lender(1));
    assert_true(members_hear(&members, &conns[1], &report, now));
    members_closed(&members, &conns[0], now);
    now += 2 * SECOND;
    assert_no_concern();
    now += SECOND;
    assert_only_concern(CONCERN_LENDER_VANISHED,
                        "lender l1 has vanished: last heard 3 s ago; it still holds copies for c9");
    assert_int_equal(view.health, CLUSTER_DEGRADED);
    assert_int_equal(view.totals.advertised_bytes, 0);
    hear(lender(1));
    assert_no_concern();
}

static void one_that_misses_a_refresh_vanishes_and_is_forgotten(void **state)
{
    (void)state;
    hear(lender(1));
    now += 12 * SECOND;
    assert_no_concern();
    now += SECOND;
    assert_only_concern(CONCERN_LENDER_VANISHED, "lender l1 has vanished: last heard 13 s ago");
    assert_false(survey.roster.lenders.at[0].flags & FLAG_EXPIRED);
    now += 3500 * SECOND;
    look();
    assert_true(survey.roster.lenders.at[0].flags & FLAG_EXPIRED);
    now += 100 * SECOND;
    assert_no_concern();
}

static void a_long_poll_is_no_silence(void **state)
{
    struct message advert = lender(1);

    (void)state;
    advert.lifetime_ns = (3 * 3600 + 2) * SECOND;
    hear(advert);
    now += 3601 * SECOND;
    assert_no_concern();
}

static void a_successor_replaces_the_dead_but_not_a_namesake(void **state)
{
    struct message advert = lender(2), report = client(10);

    (void)state;
    hear(lender(1));
    hear(client(9));
    name_copy(advert.name, "l1");
    name_copy(report.name, "c9");
    report.identity = 9; /* as on a clone of its machine */
    assert_true(members_hear(&members, &conns[1], &advert, now));
    assert_true(members_hear(&members, &conns[1], &report, now));
    members_closed(&members, &conns[0], now);

    /* After a reboot, with another address, domain and seat. */
    advert = lender(3);
    name_copy(advert.name, "l1");
    report.incarnation = report.seat = 11;
    hear(advert);
    hear(report);
    now += 5 * SECOND;
    assert_no_concern();
    assert_int_equal(survey.roster.lenders.count, 2);
    assert_int_equal(survey.roster.clients.count, 2);
}

static void a_client_that_is_only_named_has_the_lenders_that_name_it(void **state)
{
    struct message naming = {.type = MSG_BORROWER,
                             .name = "c9",
                             .incarnation = 9,
                             .target = 1,
                             .lifetime_ns = LIFETIME_NS};

    (void)state;
    hear(naming);
    now += 10 * SECOND;
    naming.target = 2;
    hear(naming);
    hear(naming);
    look();
    assert_int_equal(survey.roster.clients.at[0].loan_count, 2);
    now += 10 * SECOND;
    hear(naming);
    look();
    assert_int_equal(survey.roster.clients.at[0].loan_count, 1);
    now += 15 * SECOND;
    look();
    assert_int_equal(survey.roster.clients.count, 0);

    hear(client(9));
    hear(naming);
    look();
    assert_int_equal(survey.roster.clients.at[0].state, MEMBER_HEALTHY);
}

static void a_survey_in_pages_misses_nobody_who_stays(void **state)
{
    const unsigned count = 2 * MEMBERS_PER_PAGE;
    uint32_t cursor;

    (void)state;
    for (unsigned id = 1; id <= count; id++)
        hear(lender(id));
    cursor = members_survey(&members, 0, now, add_member, &survey.roster);
    assert_int_equal(survey.roster.lenders.count, MEMBERS_PER_PAGE);
    members_withdraw(&members, 1);
    assert_int_equal(members_survey(&members, cursor, now, add_member, &survey.roster), 0);
    assert_int_equal(members_survey(&members, UINT32_MAX, now, add_member, &survey.roster), 0);
    finish_view();
    assert_int_equal(survey.roster.lenders.count, count);
}

static void the_best_account_of_a_lender_wins(void **state)
{
    const struct message accounts[] = {
        {.type = MSG_ADVERT, .incarnation = 1, .flags = FLAG_SURVEY, .state = MEMBER_VANISHED},
        {MSG_ADVERT, FLAG_SURVEY, .incarnation = 1, .state = MEMBER_LENDING, .age_ns = 9},
        {MSG_ADVERT, FLAG_SURVEY, .incarnation = 1, .state = MEMBER_PAUSED, .age_ns = 5},
        {.type = MSG_ADVERT, .incarnation = 2}, /* from a trader of the first release */
        {MSG_ADVERT, FLAG_SURVEY, .incarnation = 2, .state = MEMBER_VANISHED, .age_ns = 9},
        {.type = MSG_ADVERT, .incarnation = 3, .state = MEMBER_FAILED},
        {.type = MSG_ADVERT, .incarnation = 4, .state = UINT32_MAX},
    };
    const enum member_state expected[] = {MEMBER_PAUSED, MEMBER_VANISHED, MEMBER_UNKNOWN,
                                          MEMBER_UNKNOWN};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(accounts); i++)
        assert_int_equal(roster_add(&survey.roster, &accounts[i]), 0);
    finish_view();
    assert_int_equal(survey.roster.lenders.count, ARRAY_LEN(expected));
    for (size_t i = 0; i < ARRAY_LEN(expected); i++)
        assert_int_equal(survey.roster.lenders.at[i].state, expected[i]);
}

static void losing_the_largest_lender_takes_room_and_domains(void **state)
{
    struct message largest = lender(1), third = lender(3), small = lender(4), report = client(9);

    (void)state;
    largest.leased_bytes = 2 * GIB;
    small.bytes = 4 * MIB;
    report.flags = FLAG_MIRROR;
    report.lenders = (struct id_list){{1, 2}, 2};
    hear(largest);
    hear(lender(2));
    hear(report);
    assert_only_concern(CONCERN_NO_SPARE_ROOM, "too little room to lose lender l1: it has leased "
                                               "2 GiB, and the others offer 1 GiB");
    assert_int_equal(view.health, CLUSTER_HEALTHY);
    name_copy(third.domain, "c9");
    hear(third);
    assert_only_concern(CONCERN_NO_SPARE_ROOM, "too little room to lose lender l1: no other domain "
                                               "has room for the copies of c9");
    hear(small);
    look();
    assert_int_equal(view.concerns_of_kind[CONCERN_NO_SPARE_ROOM], 1);
    hear(lender(3));
    assert_no_concern();
}

static void domains_that_differ_only_in_case_are_named(void **state)
{
    struct message members_of[] = {lender(1), lender(2), client(9)};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(members_of); i++) {
        name_copy(members_of[i].domain, "rack1");
        hear(members_of[i]);
    }
    assert_no_concern();
    name_copy(members_of[1].domain, "Rack1");
    hear(members_of[1]);
    assert_only_concern(CONCERN_SIMILAR_DOMAINS, "the domains Rack1 of l2 and rack1 of c9 differ "
                                                 "only in case, and count as two");
}

static void a_host_in_two_domains_is_named_unless_options_made_it_so(void **state)
{
    struct message advert = lender(1), report = client(9);

    (void)state;
    advert.seat = report.seat;
    hear(advert);
    hear(report);
    assert_no_concern();
    advert.flags = FLAG_FILE_DOMAIN;
    hear(advert);
    assert_only_concern(CONCERN_SPLIT_HOST, "the daemons on the host of c9 are in different "
                                            "domains: give them one, and restart them");
    name_copy(report.domain, advert.domain);
    hear(report);
    assert_no_concern();
}

static void a_rotation_shows_who_is_behind(void **state)
{
    struct message ahead[] = {lender(1), client(9)}, old = lender(3);

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(ahead); i++) {
        ahead[i].keys = (struct fingerprints){{0xa, 0xb}, 2};
        hear(ahead[i]);
    }
    hear(lender(2));
    look();
    assert_int_equal(view.concerns_of_kind[CONCERN_MIXED_KEYS], 1);
    show((struct selection){0});
    assert_non_null(strstr(text, "  keys:     0000000a, 0000000b on 2 daemons: l1, c9\n"
                                 "            0000000a on 1 daemon: l2\n"));

    members_withdraw(&members, 2);
    old.keys.count = 0;
    old.release[0] = '\0';
    hear(old);
    assert_only_concern(CONCERN_MIXED_VERSIONS, "the daemons run mixed versions");
}

static void widen(char *string, size_t size)
{
    memset(string + strlen(string), 'x', size - strlen(string) - 1);
}

static void five_hundred_hosts_fit_80_columns_and_trouble_is_not_cut(void **state)
{
    (void)state;
    for (unsigned id = 1; id <= 500; id++) {
        struct message advert = lender(id), report = client(1000 + id);

        advert.bytes = advert.leased_bytes = advert.stored_bytes = 1023 * GIB;
        report.bytes = report.used_bytes = 1023 * MIB;
        report.state = id > 490 ? MEMBER_DEGRADED : MEMBER_HEALTHY;
        for (report.silent = 100; report.lenders.count < id % LOOKUP_EXCLUDE_MAX;
             report.lenders.count++)
            report.lenders.at[report.lenders.count] = report.lenders.count + 1U;
        widen(advert.name, id % 7 ? 21 : NAME_BYTES);
        widen(advert.domain, NAME_BYTES);
        widen(report.name, id % 7 ? 21 : NAME_BYTES);
        snprintf(advert.release, RELEASE_BYTES, "1.0.0-candidate-%u", id % 20);
        if (id > 490)
            widen(report.text, TEXT_BYTES);
        hear(advert);
        hear(report);
    }
    look();
    assert_in_range(show((struct selection){0}), 100, 250);
    assert_non_null(strstr(text, "490 healthy, 10 degraded"));
    assert_non_null(strstr(text, "\nc1500xxxxxxxxxxxxxxx  degraded"));
    assert_non_null(strstr(text, "\n... and 450 more;"));
    assert_true(show((struct selection){.all = true}) > 1000);
    assert_null(strstr(text, "\n... and"));
    show((struct selection){.filter = "c1127"});
    assert_non_null(strstr(text, "l127xx"));
    assert_non_null(strstr(text, "No lender matches the filter."));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_lender_vanishes_soon_after_its_connection_closes),
        TEST(one_that_misses_a_refresh_vanishes_and_is_forgotten),
        TEST(a_long_poll_is_no_silence),
        TEST(a_successor_replaces_the_dead_but_not_a_namesake),
        TEST(a_client_that_is_only_named_has_the_lenders_that_name_it),
        TEST(a_survey_in_pages_misses_nobody_who_stays),
        TEST(the_best_account_of_a_lender_wins),
        TEST(losing_the_largest_lender_takes_room_and_domains),
        TEST(domains_that_differ_only_in_case_are_named),
        TEST(a_host_in_two_domains_is_named_unless_options_made_it_so),
        TEST(a_rotation_shows_who_is_behind),
        TEST(five_hundred_hosts_fit_80_columns_and_trouble_is_not_cut),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
