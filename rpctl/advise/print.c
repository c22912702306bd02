#include "rpctl/advise/advise.h"

#include "base/units.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

struct command_text {
    char text[96];
};

static double share(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : 0;
}

static struct command_text command_for(const struct trial *trial)
{
    struct command_text command = {"rpctl cache --size 0"};
    bool whole = trial->cache_bytes % MIB == 0;

    if (trial->cache_bytes)
        snprintf(command.text, sizeof(command.text),
                 "rpctl cache --size %" PRIu64 "%s --policy %s --prefetch %s",
                 trial->cache_bytes / (whole ? MIB : KIB), whole ? "M" : "K",
                 cache_policy_names[trial->policy], trial->prefetch ? "yes" : "no");
    return command;
}

static void print_row(const struct advice *advice, const struct trial *trial)
{
    const struct cache_stats *stats = &trial->status.stats;
    char accuracy[16] = "-";

    if (stats->prefetched)
        snprintf(accuracy, sizeof(accuracy), "%.0f%%",
                 100 * share(stats->prefetch_used, stats->prefetched));
    printf("%c %-9s %-12s %-8s %5.1f%% %8" PRIu64 " %8" PRIu64 " %8" PRIu64 " %8" PRIu64
           " %8" PRIu64 " %8s\n",
           trial == advice->choice ? '*' : ' ',
           trial->cache_bytes ? size_format(trial->cache_bytes).text : "none",
           trial->cache_bytes ? cache_policy_names[trial->policy] : "-",
           trial->prefetch ? "yes" : "no", 100 * share(stats->hits, advice->replay.reads),
           trial->waiting_reads, trial->read_round_trips, trial->round_trips, trial->pages_read,
           trial->pages_written, accuracy);
}

static void print_choice(const struct advice *advice)
{
    const struct trial *choice = advice->choice;

    if (choice->cache_bytes)
        printf("\nRecommended: %s, which cuts the round trips for reads from %" PRIu64
               " to %" PRIu64 ".\n",
               size_format(choice->cache_bytes).text, advice->trials[0].read_round_trips,
               choice->read_round_trips);
    else
        printf("\nRecommended: no cache.\n");
    printf("%s\n\n    %s\n", advice->reason, command_for(choice).text);
    if (choice->cache_bytes)
        printf("\nThe cache's RAM is taken from the programs, which will then swap more than this\n"
               "trace shows. Time your work with and without it.\n");
}

void advice_print(const struct advice *advice)
{
    const struct replay *replay = &advice->replay;

    printf("%" PRIu64 " reads and %" PRIu64 " writes in %s, over %s of pages that pack to %s.\n\n",
           replay->reads, replay->writes, time_format(replay->time_us * MICROSECOND).text,
           size_format((uint64_t)replay->stored_pages * PAGE_BYTES).text,
           size_format(replay->packed_bytes).text);
    printf("%40s %8s %17s %17s %8s\n", "", "WAITING", "ROUND TRIPS", "BACKING PAGES", "PREFETCH");
    printf("  %-9s %-12s %-8s %6s %8s %8s %8s %8s %8s %8s\n", "CACHE", "POLICY", "PREFETCH", "HITS",
           "READS", "READS", "ALL", "READ", "WRITTEN", "USED");
    for (size_t i = 0; i < advice->trial_count; i++) {
        if (i > 0 && advice->trials[i].cache_bytes != advice->trials[i - 1].cache_bytes)
            putchar('\n');
        print_row(advice, &advice->trials[i]);
    }
    print_choice(advice);
}

static json_t *setting_to_json(const struct trial *trial)
{
    return json_pack("{sI ss? sb}", "cache_bytes", (json_int_t)trial->cache_bytes, "policy",
                     trial->cache_bytes ? cache_policy_names[trial->policy] : NULL, "prefetch",
                     trial->prefetch);
}

static void put_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_integer((json_int_t)count));
}

static json_t *trial_to_json(const struct trial *trial, uint64_t reads)
{
    const struct cache_stats *stats = &trial->status.stats;
    json_t *row = setting_to_json(trial);

    json_object_set_new(row, "hit_rate", json_real(share(stats->hits, reads)));
    put_count(row, "reads", reads);
    put_count(row, "hits", stats->hits);
    put_count(row, "late_hits", stats->late_hits);
    put_count(row, "misses", trial->waiting_reads - stats->late_hits);
    put_count(row, "waiting_reads", trial->waiting_reads);
    put_count(row, "read_round_trips", trial->read_round_trips);
    put_count(row, "round_trips", trial->round_trips);
    put_count(row, "pages_read", trial->pages_read);
    put_count(row, "pages_written", trial->pages_written);
    put_count(row, "batches", stats->batches);
    put_count(row, "prefetched", stats->prefetched);
    put_count(row, "prefetch_used", stats->prefetch_used);
    put_count(row, "prefetch_depth", trial->status.prefetch_depth);
    return row;
}

int advice_print_json(const struct advice *advice)
{
    const struct replay *replay = &advice->replay;
    json_t *results = json_array(), *choice = setting_to_json(advice->choice);

    for (size_t i = 1; i < advice->trial_count; i++)
        json_array_append_new(results, trial_to_json(&advice->trials[i], replay->reads));
    json_object_set_new(choice, "command", json_string(command_for(advice->choice).text));
    json_object_set_new(choice, "reason", json_string(advice->reason));

    json_t *all = json_pack("{so so so sb}", "recommendation", choice, "no_cache",
                            trial_to_json(&advice->trials[0], replay->reads), "results", results,
                            "complete", !replay->truncated && !replay->limited);

    put_count(all, "requests", replay->step_count);
    put_count(all, "reads", replay->reads);
    put_count(all, "writes", replay->writes);
    put_count(all, "pages", replay->stored_pages);
    put_count(all, "packed_bytes", replay->packed_bytes);
    put_count(all, "dropped", replay->dropped);

    int failed = json_dumpf(all, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));

    putchar('\n');
    json_decref(all);
    return failed ? -ENOMEM : 0;
}
