/* rpctl cache. rpclient/admin/cache_control.h describes the request. */
#include "cache/cache.h"
#include "base/units.h"
#include "common/settings/settings.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/fields.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SIZE_UNCHANGED UINT64_MAX

enum {
    SILENCE_TIMEOUT_MS = 30000, /* progress comes every second, unless the host is stalling */
};

enum prefetch {
    PREFETCH_YES,
    PREFETCH_NO,
    PREFETCH_UNCHANGED,
};

static const char *const prefetch_names[] = {"yes", "no", NULL};

struct change {
    uint64_t size_bytes;
    enum cache_policy policy; /* CACHE_POLICIES leaves it */
    enum prefetch prefetch;
    bool wait_explained;
};

static json_t *make_request(const struct change *change)
{
    json_t *request = json_pack("{ss}", "command", "cache");

    if (change->size_bytes != SIZE_UNCHANGED)
        json_object_set_new(request, "size_bytes", json_integer((json_int_t)change->size_bytes));
    if (change->policy != CACHE_POLICIES)
        json_object_set_new(request, "policy", json_string(cache_policy_names[change->policy]));
    if (change->prefetch != PREFETCH_UNCHANGED)
        json_object_set_new(request, "prefetch", json_boolean(change->prefetch == PREFETCH_YES));
    return request;
}

static void explain_wait(const json_t *cache, void *user)
{
    struct change *change = user;
    uint64_t budget_bytes = reply_number(cache, "budget_bytes");

    if (change->wait_explained)
        return;
    change->wait_explained = true;
    if (budget_bytes > change->size_bytes)
        fprintf(stderr,
                "Waiting for the lenders or the disk to take dirty pages: the cache has %s, with "
                "%llu dirty.\n",
                size_format(budget_bytes).text,
                (unsigned long long)reply_number(cache, "dirty_pages"));
    else
        fprintf(stderr, "Waiting for the kernel to provide the memory.\n");
    fprintf(stderr, "The resize goes on if you interrupt this.\n");
}

static unsigned long long count_of(const json_t *cache, const char *key)
{
    return reply_number(cache, key);
}

/* Ends the line. A share is missing until there is something to divide by. */
static void print_share(const json_t *cache, const char *key, const char *label)
{
    if (field_get(cache, key))
        printf(", %s %.1f%%", label, json_number_value(field_get(cache, key)));
    putchar('\n');
}

static void print_prefetch(const json_t *cache)
{
    if (json_is_false(field_get(cache, "prefetch"))) {
        puts("prefetch: off");
        return;
    }
    printf("prefetch: depth %llu, %llu pages", count_of(cache, "prefetch_depth"),
           count_of(cache, "prefetched"));
    print_share(cache, "prefetch_accuracy_percent", "accuracy");
}

static void print_cache(const json_t *cache)
{
    const char *policy = field_text(cache, "policy");
    const char *in_force = field_text(cache, "policy_in_force");

    if (reply_number(cache, "budget_bytes") == 0) {
        puts("The cache is off; 'rpctl cache --size SIZE' turns it on.");
        return;
    }
    printf("used: %s of %s, %llu pages, %llu dirty%s%s\n",
           size_format(reply_number(cache, "used_bytes")).text,
           size_format(reply_number(cache, "budget_bytes")).text, count_of(cache, "pages"),
           count_of(cache, "dirty_pages"),
           json_is_true(field_get(cache, "resizing")) ? ", resizing" : "",
           json_is_true(field_get(cache, "locked")) ? "" : ", not locked");
    if (strcmp(policy, in_force) == 0)
        printf("policy: %s\n", policy);
    else
        printf("policy: %s, now %s\n", policy, in_force);
    printf("reads: %llu hits, %llu late hits, %llu misses", count_of(cache, "hits"),
           count_of(cache, "late_hits"), count_of(cache, "misses"));
    print_share(cache, "hit_percent", "hit rate");
    printf("writes: %llu taken, %llu written out in %llu batches\n", count_of(cache, "writes"),
           count_of(cache, "written_out"), count_of(cache, "batches"));
    print_prefetch(cache);
}

int command_cache(int argc, char **argv)
{
    const char *control_path = NULL;
    struct change change = {SIZE_UNCHANGED, CACHE_POLICIES, PREFETCH_UNCHANGED, false};
    bool as_json = false;
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "the client's admin socket (default: the one client of this host)"},
        {"size", SETTING_SIZE, &change.size_bytes, .help = "the cache's memory; 0 turns it off",
         .max = INT64_MAX},
        {"policy", SETTING_CHOICE, &change.policy, .help = "which pages leave first",
         .choices = cache_policy_names},
        {"prefetch", SETTING_CHOICE, &change.prefetch, .help = "on a miss, fetch friends too",
         .choices = prefetch_names},
        {"json", SETTING_FLAG, &as_json, .help = "print one line of JSON"},
        {0},
    };
    const struct program program = {
        .name = "rpctl cache",
        .usage = "[--size SIZE] [--policy NAME] [--prefetch yes|no] [--json]",
        .summary = "Shows or changes a running client's cache. Settings that are left out stay as\n"
                   "they are.",
        .settings = settings,
    };

    settings_load(&program, argc, argv);

    json_t *request = make_request(&change), *cache = NULL;
    struct admin_question question = {control_path, request, SILENCE_TIMEOUT_MS, explain_wait,
                                      &change};
    struct problem problem;
    int error = daemons_ask_one("rpclient", &question, &cache, &problem);

    json_decref(request);
    if (error)
        return problem_print(&problem, EXIT_FAILURE);
    if (as_json) {
        json_dumpf(cache, stdout, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
        putchar('\n');
    } else {
        print_cache(cache);
    }
    json_decref(cache);
    return EXIT_SUCCESS;
}
