#include "rpclient/admin/report.h"

#include "common/admin/status.h"
#include "rpclient/core/placement/placement.h"

static json_t *report_peer(const struct peer *peer)
{
    const struct requester *requester = &peer->session.requester;

    // clang-format off
    return json_pack("{ss ss ss ss ss* sb sI sI sI si si si sI sI sI sI}",
        "name", peer->session.name,
        "domain", peer->domain,
        "address", addr_format(&peer->addr).text,
        "state", peer_is_live(peer) ? "live" : "silent",
        "trouble", !peer_is_live(peer) && *peer->trouble ? peer->trouble : NULL,
        "connected", peer->control == CONTROL_UP,
        "leases", (json_int_t)peer->leases,
        "leased_bytes", (json_int_t)peer_promised_bytes(peer),
        "round_trip_ns", (json_int_t)requester->rtt.smoothed_ns,
        "datagram_bytes", (int)requester->link.datagram_bytes,
        "read_window", (int)requester->reads.size,
        "write_window", (int)requester->writes.size,
        "datagrams_sent", (json_int_t)requester->link.stats.datagrams_sent,
        "retransmissions", (json_int_t)requester->stats.retransmissions,
        "nacks_sent", (json_int_t)requester->stats.nacks_sent,
        "nacks_received", (json_int_t)requester->stats.nacks_received);
    // clang-format on
}

static json_t *report_peers(const struct placement *placement)
{
    json_t *list = json_array();

    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->leases > 0)
            json_array_append_new(list, report_peer(peer));
    }
    return list;
}

/* The lenders that have room, but cannot be used. NULL if there are none, or none is needed. */
static json_t *report_unreachable(const struct placement *placement)
{
    const struct peer *peer = peer_next_unusable(placement, NULL);
    json_t *list = peer && placement->totals.shortage.leases > 0 ? json_array() : NULL;

    for (; list && peer; peer = peer_next_unusable(placement, peer))
        json_array_append_new(list,
                              json_pack("{ss ss sI ss}", "name", peer->session.name, "address",
                                        addr_format(peer_addr(peer)).text, "advertised_bytes",
                                        (json_int_t)peer->room_bytes, "trouble", peer->trouble));
    return list;
}

/* Stretches, by how many whole copies of them are in reach. */
static json_t *report_copies(const struct totals *totals)
{
    return json_pack("{sI sI sI}", "stretches_with_two", (json_int_t)totals->with_copies[2],
                     "stretches_with_one", (json_int_t)totals->with_copies[1],
                     "stretches_with_none", (json_int_t)totals->with_copies[0]);
}

/* NULL when there is nothing to do. */
static json_t *report_repair(const struct totals *totals)
{
    uint64_t peak = totals->peak_pages_to_copy;

    if (totals->pages_to_copy == 0 && totals->shortage.leases == 0)
        return NULL;
    // clang-format off
    return json_pack("{sI sI sI}",
        "done_percent", (json_int_t)(peak ? 100 * (peak - totals->pages_to_copy) / peak : 0),
        "left_bytes", (json_int_t)totals->pages_to_copy * PAGE_BYTES,
        "room_lacking_bytes", (json_int_t)totals->shortage.cost_bytes);
    // clang-format on
}

static json_t *report_bytes_if(bool is_known, uint64_t bytes)
{
    return is_known ? json_integer((json_int_t)bytes) : NULL;
}

/* Over all copies. A lender says what it stores only of elastic leases; the rest is an estimate. */
static json_t *report_room(const struct placement *placement)
{
    static const char *const states[] = {
        [OUTLOOK_AMPLE] = "ample", [OUTLOOK_LOW] = "low", [OUTLOOK_EXHAUSTED] = "exhausted"};
    const struct client_config *config = &placement->context->config;
    const struct outlook *outlook = &placement->outlook;
    struct whole_room whole = outlook_whole_room(placement);
    uint64_t leased_bytes = 0, stored_bytes = outlook->stored_bytes + whole.stored_bytes;
    uint64_t reserved_bytes = outlook->spare_bytes + whole.spare_bytes;

    if (config->mode == MODE_LOCAL)
        return NULL;
    list_for_each (at, &placement->peers)
        leased_bytes += peer_promised_bytes(container_of(at, struct peer, link));
    // clang-format off
    return json_pack("{ss sb sI sI sI sI so* sI}",
        "state", states[outlook->state],
        "elastic", config->reserve_bytes > 0,
        "reserve_bytes", (json_int_t)config_reserve_for(config, config->size_bytes),
        "stored_bytes", (json_int_t)stored_bytes,
        "leased_bytes", (json_int_t)leased_bytes,
        "reserved_bytes", (json_int_t)reserved_bytes,
        "growth_bytes", report_bytes_if(config->reserve_bytes > 0, outlook->growth_bytes),
        "refused_writes", (json_int_t)placement->paging->stats.roomless_writes);
    // clang-format on
}

static json_t *report_disk(const struct placement *placement)
{
    static const char *const states[] = {
        [DISK_WORKING] = "working", [DISK_FAILING] = "failing", [DISK_STALLED] = "stalled"};

    if (!placement->context->config.disk)
        return NULL;

    struct disk_status status = disk_status(placement->context->config.disk);

    // clang-format off
    return json_pack("{ss ss* sI sI sI sI sI sI}",
        "state", states[status.state],
        "error", status.error ? strerror(-status.error) : NULL,
        "stretches", (json_int_t)placement->totals.on_disk,
        "buffered_pages", (json_int_t)status.buffered_pages,
        "reads", (json_int_t)status.reads,
        "writes", (json_int_t)status.writes,
        "read_errors", (json_int_t)status.read_errors,
        "write_errors", (json_int_t)status.write_errors);
    // clang-format on
}

/* NULL if no page has moved lately. */
static json_t *report_latency(const struct histogram *histogram, uint64_t now)
{
    struct percentiles recent = histogram_recent(histogram, now);

    if (recent.count == 0)
        return NULL;
    return json_pack("{sI sI sI}", "p50_ns", (json_int_t)recent.p50_ns, "p99_ns",
                     (json_int_t)recent.p99_ns, "max_ns", (json_int_t)recent.max_ns);
}

/* Since the start, in doublings from 8 us to 34 s. */
static json_t *report_histogram(const struct histogram *histogram)
{
    json_t *buckets = json_array();

    for (uint64_t limit_ns = 8192; limit_ns < 60 * SECOND; limit_ns *= 2)
        json_array_append_new(buckets,
                              json_pack("{sI sI}", "within_ns", (json_int_t)limit_ns, "count",
                                        (json_int_t)histogram_count_within(histogram, limit_ns)));
    return json_pack("{sI sI so}", "count", (json_int_t)histogram->count, "sum_ns",
                     (json_int_t)histogram->sum_ns, "buckets", buckets);
}

/* NULL until a page has been sealed. */
static json_t *report_compression(const struct paging_stats *stats)
{
    if (stats->sealed_bytes == 0)
        return NULL;
    return json_real((double)stats->sealed_pages * PAGE_BYTES / (double)stats->sealed_bytes);
}

/* NULL while it is healthy. */
static json_t *report_cause(struct client *client)
{
    const struct placement *placement = client_placement(client);
    const struct peer *unusable = peer_next_unusable(placement, NULL);
    const char *cause = client_cause(client);

    if (!*cause)
        return NULL;
    if (client_health(client) == HEALTH_FAILED || !unusable ||
        placement->totals.shortage.leases == 0)
        return json_string(cause);
    return json_sprintf("%s; lender %s offers room, but cannot be reached", cause,
                        unusable->session.name);
}

json_t *client_report(struct client *client, uint64_t now)
{
    const struct placement *placement = client_placement(client);
    const struct context *context = placement->context;
    const struct paging_stats *stats = &placement->paging->stats;
    enum client_health health = client_health(client);

    // clang-format off
    return json_pack("{ss ss ss ss ss so* sb sI sI sI sI sI sI sI sI sI sI sI sI sI sI sI sI"
                     " so* so* so* so so so so* so* so* so so* so}",
        "role", "client",
        "name", context->config.name,
        "domain", context->config.domain,
        "mode", client_mode_names[context->config.mode],
        "health", client_health_name(health),
        "cause", report_cause(client),
        "ready", context->phase == CLIENT_READY,
        "uptime_ns", (json_int_t)excess(now, context->started_ns),
        "size_bytes", (json_int_t)context->config.size_bytes,
        "used_bytes", (json_int_t)placement->paging->map.used_pages * PAGE_BYTES,
        "moving_stretches", (json_int_t)placement->totals.moving,
        "lost_pages", (json_int_t)placement->paging->map.lost_pages,
        "reads", (json_int_t)stats->reads,
        "writes", (json_int_t)stats->writes,
        "discards", (json_int_t)stats->discards,
        "read_errors", (json_int_t)stats->read_errors,
        "write_errors", (json_int_t)stats->write_errors,
        "hedged_reads", (json_int_t)stats->hedged_reads,
        "bad_pages", (json_int_t)stats->bad_pages,
        "sealed_pages", (json_int_t)stats->sealed_pages,
        "sealed_bytes", (json_int_t)stats->sealed_bytes,
        "rejected_datagrams", (json_int_t)stats->rejected_datagrams,
        "rollbacks", (json_int_t)placement->run.rollbacks,
        "compression_ratio", report_compression(stats),
        "read_latency", report_latency(&stats->read_latency, context_clock(context, now)),
        "write_latency", report_latency(&stats->write_latency, context_clock(context, now)),
        "read_histogram", report_histogram(&stats->read_latency),
        "write_histogram", report_histogram(&stats->write_latency),
        "copies", report_copies(&placement->totals),
        "room", report_room(placement),
        "repair", report_repair(&placement->totals),
        "disk", report_disk(placement),
        "lenders", report_peers(placement),
        "unreachable_lenders", report_unreachable(placement),
        "traders", context->phase == CLIENT_READY ? status_traders(client_traders(client))
                                                  : json_array());
    // clang-format on
}
