/* `rpctl metrics`: the status reports in Prometheus's text format. A metric is a row of a table. */
#include "common/prometheus.h"
#include "common/settings/settings.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/fields.h"

#include <stdio.h>
#include <string.h>

/* A name that ends in "_total" is a counter. Nanoseconds and percents become base units. */
static const struct metric {
    const char *subject; /* a role, or a role and the kind of its peer */
    const char *name, *path, *help;
    const char *states; /* makes it a state set; each ends with a space */
} metrics[] = {
// clang-format off
#define METRIC(subject, name, path, help) {subject, name, path, help, NULL}
    {"client", "health", "health", "1 for the client's health.", "healthy degraded failed "},
    {"client", "disk_state", "disk.state", "1 for the disk's state.", "working failing stalled "},
    {"client", "standby_state", "standby.state", "1 for the standby's state.", "ready starting none "},
    METRIC("client", "watchdog", "standby.watchdog", "Whether a watchdog can be run."),
    METRIC("client", "crashes_total", "takeovers.crashes", "Takeovers from a process that died."),
    METRIC("client", "upgrades_total", "takeovers.upgrades", "Takeovers by a new program."),
    METRIC("client", "ready", "ready", "Whether the device is served."),
    METRIC("client", "uptime_seconds", "uptime_ns", "Time since the start."),
    METRIC("client", "size_bytes", "size_bytes", "Size of the device."),
    METRIC("client", "used_bytes", "used_bytes", "Data on the device."),
    {"client", "room_state", "room.state", "1 for the outlook for room.", "ample low exhausted "},
    METRIC("client", "reserve_bytes", "room.reserve_bytes", "The reserve for each copy."),
    METRIC("client", "stored_bytes", "room.stored_bytes", "What its pages take on lenders."),
    METRIC("client", "leased_bytes", "room.leased_bytes", "Room that lenders have promised."),
    METRIC("client", "reserved_bytes", "room.reserved_bytes", "How much of that is unused."),
    METRIC("client", "growth_bytes", "room.growth_bytes", "What lenders in reach could add."),
    METRIC("client", "refused_writes_total", "room.refused_writes", "Writes that found no room."),
    METRIC("client", "oom_kills_total", "oom_kills", "Runs of the OOM killer that it caused."),
    METRIC("client", "lost_pages", "lost_pages", "Pages with no copy left."),
    METRIC("client", "two_copy_stretches", "copies.stretches_with_two", "Two copies in reach."),
    METRIC("client", "one_copy_stretches", "copies.stretches_with_one", "One copy in reach."),
    METRIC("client", "no_copy_stretches", "copies.stretches_with_none", "No copy in reach."),
    METRIC("client", "moving_stretches", "moving_stretches", "Stretches that are moving."),
    METRIC("client", "repair_left_bytes", "repair.left_bytes", "Data that repair has to copy."),
    METRIC("client", "repair_lacking_bytes", "repair.room_lacking_bytes", "Room that it lacks."),
    METRIC("client", "reads_total", "reads", "Pages read."),
    METRIC("client", "writes_total", "writes", "Pages written."),
    METRIC("client", "discards_total", "discards", "Pages discarded."),
    METRIC("client", "read_errors_total", "read_errors", "Reads that failed."),
    METRIC("client", "write_errors_total", "write_errors", "Writes and discards that failed."),
    METRIC("client", "hedged_reads_total", "hedged_reads", "Reads that asked a second holder."),
    METRIC("client", "bad_pages_total", "bad_pages", "Copies that failed their check."),
    METRIC("client", "rollbacks_total", "rollbacks", "Rollbacks or clones of its machine."),
    METRIC("client", "sealed_pages_total", "sealed_pages", "Pages compressed and encrypted."),
    METRIC("client", "sealed_bytes_total", "sealed_bytes", "Their size afterwards."),
    METRIC("client", "rejected_datagrams_total", "rejected_datagrams", "Datagrams refused."),
    METRIC("client", "read_latency_seconds", "read_histogram", "Time to read a page."),
    METRIC("client", "write_latency_seconds", "write_histogram", "Time to write a page."),
    METRIC("client", "disk_reads_total", "disk.reads", "Reads from the disk."),
    METRIC("client", "disk_writes_total", "disk.writes", "Writes to the disk."),
    METRIC("client", "disk_read_errors_total", "disk.read_errors", "Disk reads that failed."),
    METRIC("client", "disk_write_errors_total", "disk.write_errors", "Disk writes that failed."),
    METRIC("client", "cache_budget_bytes", "cache.budget_bytes", "The cache's memory."),
    METRIC("client", "cache_used_bytes", "cache.used_bytes", "How much of it holds pages."),
    METRIC("client", "cache_dirty_pages", "cache.dirty_pages", "Pages held only by the cache."),
    METRIC("client", "cache_hits_total", "cache.hits", "Reads served from the cache."),
    METRIC("client", "cache_late_hits_total", "cache.late_hits", "Reads that awaited a prefetch."),
    METRIC("client", "cache_misses_total", "cache.misses", "Reads that the cache passed on."),
    METRIC("client", "cache_written_out_total", "cache.written_out", "Pages written out."),
    METRIC("client", "cache_batches_total", "cache.batches", "Batches written out."),
    METRIC("client", "cache_prefetch_depth", "cache.prefetch_depth", "Friends fetched each way."),
    METRIC("client", "cache_prefetched_total", "cache.prefetched", "Pages prefetched."),
    METRIC("client", "cache_prefetch_used_total", "cache.prefetch_used", "Those then read."),
    METRIC("client", "cache_prefetch_wasted_total", "cache.prefetch_wasted", "Those never read."),
    {"client_lender", "state", "state", "1 for the lender's state.", "live silent "},
    METRIC("client_lender", "connected", "connected", "Whether the control connection is up."),
    METRIC("client_lender", "leased_bytes", "leased_bytes", "Memory leased from the lender."),
    METRIC("client_lender", "round_trip_seconds", "round_trip_ns", "Smoothed round trip."),
    METRIC("client_lender", "datagrams_sent_total", "datagrams_sent", "Datagrams sent to it."),
    METRIC("client_lender", "retransmissions_total", "retransmissions", "Requests sent again."),
    METRIC("client_unreachable_lender", "advertised_bytes", "advertised_bytes", "Room out of reach."),
    METRIC("client_trader", "up", "up", "Whether the trader is in reach."),
    {"lender", "state", "state", "1 for the lender's state.", "lending paused draining "},
    {"lender", "strain", "strain.state", "1 for the host's strain.",
     "none thrashing wary recovered "},
    METRIC("lender", "withheld_bytes", "strain.withheld_bytes", "Cache that is left to the host."),
    METRIC("lender", "advertised_bytes", "advertised_bytes", "Memory on offer."),
    METRIC("lender", "leased_bytes", "leased_bytes", "Memory promised to clients."),
    METRIC("lender", "stored_bytes", "stored_bytes", "Memory that holds pages."),
    METRIC("lender", "stored_pages", "stored_pages", "Pages held."),
    METRIC("lender", "memory_locked", "memory_locked", "Whether pages are locked in memory."),
    METRIC("lender", "host_available_bytes", "host_available_bytes", "The host's spare memory."),
    METRIC("lender", "reads_total", "reads", "Pages read."),
    METRIC("lender", "writes_total", "writes", "Pages written."),
    METRIC("lender", "discards_total", "discards", "Pages discarded."),
    METRIC("lender", "forwarded_pages_total", "forwarded_pages", "Pages sent to other lenders."),
    METRIC("lender", "rejected_datagrams_total", "rejected_datagrams", "Datagrams refused."),
    METRIC("lender_client", "connected", "connected", "Whether the control connection is up."),
    METRIC("lender_client", "leased_bytes", "leased_bytes", "Memory promised to the client."),
    METRIC("lender_client", "stored_bytes", "stored_bytes", "Memory that holds its pages."),
    METRIC("lender_client", "revoking_bytes", "revoking_bytes", "Memory being taken back."),
    METRIC("lender_client", "guaranteed_ratio", "guaranteed_percent", "Its share of the time."),
    METRIC("lender_client", "served_seconds_total", "served_ns", "Service timed for QoS."),
    METRIC("lender_trader", "up", "up", "Whether the trader is in reach."),
    METRIC("trader", "adverts", "adverts", "Lenders that the trader knows."),
    {"governor", "state", "state", "1 for the group's state.", "calm short "},
    {"governor", "offload_state", "offload.state", "1 for offload's state.", "off working paused "},
    METRIC("governor", "dry_run", "dry_run", "Whether it only reports."),
    METRIC("governor", "resident_bytes", "resident_bytes", "The group's memory."),
    METRIC("governor", "capacity_bytes", "capacity_bytes", "What it can have without reclaim."),
    METRIC("governor", "fence_bytes", "fence_bytes", "The governor's soft limit on it, or 0."),
    METRIC("governor", "changes_total", "changes", "Settings written."),
    METRIC("governor", "offloaded_bytes_total", "offload.reclaimed_bytes", "Memory offloaded."),
    {"governor_child", "state", "state", "1 for what was decided, and why.",
     "content faulting limited shielded waiting held oversized favoured outweighed unhelped "
     "offloading resting bare "},
    METRIC("governor_child", "weight", "weight", "Its cpu.weight."),
    METRIC("governor_child", "resident_bytes", "resident_bytes", "Its memory."),
    METRIC("governor_child", "swapped_bytes", "swapped_bytes", "What it has only in swap."),
    METRIC("governor_child", "protected_bytes", "protected_bytes", "The governor's protection."),
    METRIC("governor_child", "refaults_total", "refaults", "Pages that it had to get back."),
    METRIC("governor_child", "stalled_seconds_total", "stalled_ns", "Time waiting for memory."),
#undef METRIC
    // clang-format on
};

/* A client calls from a new port each time, which must not start a new series. */
static struct label_value peer_address(const char *kind, const json_t *peer)
{
    struct label_value address = prometheus_escape(field_endpoint(peer));
    char *port = strrchr(address.text, ':');

    if (port && strcmp(kind, "lender_client") == 0)
        *port = '\0';
    return address;
}

/*
 * `subjects` maps each kind to an object, and that maps labels to a report. Prometheus rejects a
 * series that comes twice, so subjects that nothing else tells apart are numbered.
 * Returns the labels as they were filed.
 */
static json_t *add_subject(json_t *subjects, const char *kind, json_t *labels, json_t *report)
{
    if (!json_object_get(subjects, kind))
        json_object_set_new(subjects, kind, json_object());

    json_t *known = json_object_get(subjects, kind), *unique = json_incref(labels);

    for (unsigned twin = 2; json_object_get(known, json_string_value(unique)); twin++) {
        json_decref(unique);
        unique = json_sprintf("%s,%s_twin=\"%u\"", json_string_value(labels), kind, twin);
    }
    json_object_set(known, json_string_value(unique), report);
    json_decref(labels);
    return unique;
}

static void add_children(json_t *subjects, const json_t *own, const json_t *children)
{
    json_t *child;
    size_t at;

    json_array_foreach (children, at, child) {
        json_t *labels = json_sprintf("%s,child=\"%s\"", json_string_value(own),
                                      prometheus_escape(field_text(child, "name")).text);

        json_decref(add_subject(subjects, "governor_child", labels, child));
    }
}

static void add_daemon(json_t *subjects, json_t *report)
{
    static const char *const lists[][2] = {{"lenders", "lender"},
                                           {"clients", "client"},
                                           {"traders", "trader"},
                                           {"unreachable_lenders", "unreachable_lender"}};
    const char *role = field_text(report, "role");
    json_t *own = json_sprintf("name=\"%s\",endpoint=\"%s\"",
                               prometheus_escape(field_text(report, "name")).text,
                               prometheus_escape(field_endpoint(report)).text);

    own = add_subject(subjects, role, own, report);
    for (size_t i = 0; own && i < ARRAY_LEN(lists); i++) {
        char kind[64];
        json_t *peer;
        size_t at;

        snprintf(kind, sizeof(kind), "%s_%s", role, lists[i][1]);
        json_array_foreach (field_get(report, lists[i][0]), at, peer) {
            json_t *labels = json_sprintf(
                "%s,peer=\"%s\",peer_address=\"%s\"", json_string_value(own),
                prometheus_escape(field_text(peer, "name")).text, peer_address(kind, peer).text);

            json_decref(add_subject(subjects, kind, labels, peer));
        }
    }
    if (own)
        add_children(subjects, own, field_get(report, "children"));
    json_decref(own);
}

static double in_base_units(const json_t *report, const char *path)
{
    const json_t *value = field_get(report, path);
    const char *suffix = strrchr(path, '_');

    if (suffix && strcmp(suffix, "_ns") == 0)
        return json_number_value(value) / (double)SECOND;
    if (suffix && strcmp(suffix, "_percent") == 0)
        return json_number_value(value) / 100;
    return json_is_true(value) ? 1 : json_number_value(value);
}

static void put_states(const char *name, const char *labels, const char *states, const char *now)
{
    for (size_t length; *states; states += length + 1) {
        length = strcspn(states, " ");
        printf("%s{%s,state=\"%.*s\"} %d\n", name, labels, (int)length, states,
               strlen(now) == length && strncmp(now, states, length) == 0);
    }
}

static void put_histogram(const char *name, const char *labels, const json_t *histogram)
{
    double count = in_base_units(histogram, "count");
    json_t *bucket;
    size_t i;

    json_array_foreach (field_get(histogram, "buckets"), i, bucket) {
        printf("%s_bucket{%s,le=\"%.15g\"} %.15g\n", name, labels,
               in_base_units(bucket, "within_ns"), in_base_units(bucket, "count"));
    }
    printf("%s_bucket{%s,le=\"+Inf\"} %.15g\n", name, labels, count);
    printf("%s_sum{%s} %.15g\n", name, labels, in_base_units(histogram, "sum_ns"));
    printf("%s_count{%s} %.15g\n", name, labels, count);
}

static void put_metric(const struct metric *metric, json_t *subjects)
{
    const char *labels, *type = strstr(metric->name, "_total") ? "counter" : "gauge";
    bool introduced = false;
    json_t *report;
    char name[96];

    snprintf(name, sizeof(name), "rpswap_%s_%s", metric->subject, metric->name);
    json_object_foreach (json_object_get(subjects, metric->subject), labels, report) {
        const json_t *value = field_get(report, metric->path);

        if (!value)
            continue;
        if (!introduced)
            prometheus_introduce(stdout, name, json_is_object(value) ? "histogram" : type,
                                 metric->help);
        introduced = true;
        if (metric->states)
            put_states(name, labels, metric->states, field_text(report, metric->path));
        else if (json_is_object(value))
            put_histogram(name, labels, value);
        else
            printf("%s{%s} %.15g\n", name, labels, in_base_units(report, metric->path));
    }
}

int command_metrics(int argc, char **argv)
{
    const char *control_path = NULL;
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "one daemon's admin socket (default: every daemon of this host)"},
        {0},
    };
    const struct program program = {
        .name = "rpctl metrics",
        .usage = "[--control PATH]",
        .summary = "Prints the figures of this host's daemons for Prometheus.",
        .settings = settings,
    };

    settings_load(&program, argc, argv);

    json_t *request = json_pack("{ss}", "command", "status");
    json_t *reports = json_array(), *subjects = json_object();
    int status = daemons_ask(control_path, request, reports);

    for (size_t i = 0; i < json_array_size(reports); i++)
        add_daemon(subjects, json_array_get(reports, i));
    for (size_t i = 0; i < ARRAY_LEN(metrics); i++)
        put_metric(&metrics[i], subjects);
    json_decref(subjects);
    json_decref(reports);
    json_decref(request);
    return status;
}
