/* A function that makes JSON returns a new reference, or NULL when out of memory. */
#include "trader/view/concern.h"
#include "trader/view/present.h"

#include <errno.h>
#include <jansson.h>

static json_int_t json_count(uint64_t value)
{
    return (json_int_t)min_u64(value, INT64_MAX);
}

/* For a figure that a daemon of the first release does not give. */
static json_t *figure_json(const struct roster_member *member, uint64_t value)
{
    return *member->release ? json_integer(json_count(value)) : json_null();
}

/* Appends `item`, and returns the array, or NULL if either is missing. Takes both references. */
static json_t *append(json_t *array, json_t *item)
{
    if (json_array_append_new(array, item) == 0)
        return array;
    json_decref(array);
    return NULL;
}

/* Likewise, for an object. */
static json_t *set_count(json_t *object, const char *key, size_t count)
{
    if (json_object_set_new(object, key, json_integer(json_count(count))) == 0)
        return object;
    json_decref(object);
    return NULL;
}

static json_t *keys_json(const struct fingerprints *keys)
{
    json_t *list = json_array();

    for (uint32_t i = 0; i < keys->count; i++)
        list = append(list, json_string(fingerprint_format(keys->at[i]).text));
    return list;
}

static json_t *traders_json(const struct survey *survey)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < survey->trader_count; i++) {
        const struct survey_trader *trader = &survey->traders[i];

        // clang-format off
        list = append(list, json_pack("{ss sb sI ss* ss so}",
            "address", trader->name,
            "up", trader->error == 0,
            "adverts", json_count(trader->advert_count),
            "error", trader->error ? survey_fault(trader) : NULL,
            "version", release_name(trader->release),
            "keys", keys_json(&trader->keys)));
        // clang-format on
    }
    return list;
}

static json_t *lender_json(const struct roster_member *lender)
{
    json_t *addresses = json_array();

    for (unsigned i = 0; i < lender->addrs.count; i++)
        addresses = append(addresses, json_string(addr_format(&lender->addrs.at[i]).text));
    // clang-format off
    return json_pack("{ss ss ss so sI sI sI ss ss so so}",
        "name", lender->name,
        "domain", lender->domain,
        "address", lender->addrs.count > 0 ? addr_format(&lender->addrs.at[0]).text : "-",
        "addresses", addresses,
        "advertised_bytes", json_count(lender->advertised_bytes),
        "leased_bytes", json_count(lender->leased_bytes),
        "age_ns", json_count(lender->age_ns),
        "state", roster_state_name(lender->state),
        "version", release_name(lender->release),
        "stored_bytes", figure_json(lender, lender->stored_bytes),
        "keys", keys_json(&lender->keys));
    // clang-format on
}

static json_t *loans_json(const struct roster_member *client, bool only_silent)
{
    json_t *list = json_array();

    for (size_t i = 0; i < client->loan_count; i++)
        if (client->loans[i].is_silent || !only_silent)
            list = append(list, json_string(loan_name(&client->loans[i])));
    return list;
}

static json_t *client_json(const struct roster_member *client)
{
    // clang-format off
    return json_pack("{ss ss* ss ss ss* ss so so so so so sI}",
        "name", client->name,
        "domain", *client->domain ? client->domain : NULL,
        "host", roster_host(client).text,
        "health", roster_state_name(client->state),
        "cause", *client->cause ? client->cause : NULL,
        "version", release_name(client->release),
        "size_bytes", figure_json(client, client->size_bytes),
        "used_bytes", figure_json(client, client->used_bytes),
        "lenders", loans_json(client, false),
        "silent_lenders", loans_json(client, true),
        "keys", keys_json(&client->keys),
        "age_ns", json_count(client->age_ns));
    // clang-format on
}

static bool has_advert(const struct roster_member *lender)
{
    return !(lender->flags & FLAG_EXPIRED);
}

static bool has_vanished(const struct roster_member *member)
{
    return member->state == MEMBER_VANISHED;
}

/* `belongs` may be NULL, for all. */
static json_t *members_json(const struct roster_list *members, const char *filter,
                            bool (*belongs)(const struct roster_member *member),
                            json_t *(*describe)(const struct roster_member *member))
{
    json_t *list = json_array();

    for (size_t i = 0; i < members->count; i++)
        if ((!belongs || belongs(&members->at[i])) && filter_passes(filter, members->at[i].name))
            list = append(list, describe(&members->at[i]));
    return list;
}

static json_t *concerns_json(const struct view *view)
{
    json_t *list = json_array();

    for (size_t i = 0; i < view->concern_count; i++) {
        const struct concern *concern = &view->concerns[i];

        list = append(list, json_pack("{ss ss* ss}", "kind", concern_name(concern->kind), "name",
                                      concern->name, "text", concern->text));
    }
    return list;
}

static json_t *states_json(const size_t counts[MEMBER_STATES])
{
    json_t *object = json_object();

    for (enum member_state state = 0; state < MEMBER_STATES; state++)
        if (counts[state] > 0)
            object = set_count(object, roster_state_name(state), counts[state]);
    return object;
}

static json_t *groups_json(const struct groups *groups)
{
    json_t *object = json_object();

    for (size_t i = 0; i < groups->count; i++)
        object = set_count(object, groups->at[i].label, groups->at[i].daemons.count);
    return object;
}

static json_t *totals_json(const struct view *view)
{
    const struct view_totals *totals = &view->totals;

    // clang-format off
    return json_pack("{so so sI sI sI sI sI so so}",
        "lenders", states_json(totals->lenders),
        "clients", states_json(totals->clients),
        "advertised_bytes", json_count(totals->advertised_bytes),
        "leased_bytes", json_count(totals->leased_bytes),
        "stored_bytes", json_count(totals->stored_bytes),
        "size_bytes", json_count(totals->size_bytes),
        "used_bytes", json_count(totals->used_bytes),
        "versions", groups_json(&view->versions),
        "keys", groups_json(&view->keys));
    // clang-format on
}

int present_json(FILE *out, const struct view *view, const struct selection *selection)
{
    const struct roster *roster = &view->survey->roster;
    const char *filter = selection->filter;
    // clang-format off
    json_t *all = json_pack("{ss so so so so so so}",
        "health", view_health_name(view->health),
        "attention", concerns_json(view),
        "totals", totals_json(view),
        "traders", traders_json(view->survey),
        "lenders", members_json(&roster->lenders, filter, has_advert, lender_json),
        "vanished_lenders", members_json(&roster->lenders, filter, has_vanished, lender_json),
        "clients", members_json(&roster->clients, filter, NULL, client_json));
    // clang-format on

    if (!all)
        return -ENOMEM;
    json_dumpf(all, out, JSON_INDENT(2));
    fputc('\n', out);
    json_decref(all);
    return 0;
}
