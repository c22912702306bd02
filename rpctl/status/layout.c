#include "rpctl/status/layout.h"

#include "base/base.h"

#include <string.h>

static const struct line client[] = {
    {"health", {"{health}", "{!ready}not serving"}},
    {"cause", {"{cause}"}},
    {"lost pages", {"{lost_pages}"}},
    {"repair",
     {"{=repair.done_percent} done", "{repair.left_bytes} to copy",
      "lenders in reach lack {repair.room_lacking_bytes} of room"}},
    {"device", {"{device}"}},
    {"socket", {"{socket}"}},
    {"mode", {"{mode}", "domain {domain}", "up {uptime_ns}"}},
    {"process", {"{pid}", "version {version}"}},
    {"standby",
     {"{standby.state}", "process {standby.pid}", "{standby.trouble}",
      "{!standby.watchdog}no watchdog"}},
    {"takeovers",
     {"{takeovers.crashes} crash[es]", "{takeovers.upgrades} upgrade[s]",
      "the last {takeovers.last_age_ns} ago: {takeovers.last_cause}"}},
    {NULL, {"{takeovers.recent}"}},
    {"used", {"{=used_bytes} of {size_bytes}", "compression {compression_ratio} to 1"}},
    {"room",
     {"{room.state}", "{=room.stored_bytes} stored", "{=room.leased_bytes} leased",
      "{=room.reserved_bytes} reserved"}},
    {"growth",
     {"lenders in reach can add {=room.growth_bytes}", "{room.refused_writes} write[s] refused",
      "{oom_kills} OOM kill[s]"}},
    {NULL, {"{room.elastic}{room.reserve_bytes}"}},
    {"copies",
     {"{copies.stretches_with_two} stretch[es] with two",
      "{copies.stretches_with_one} stretch[es] with one",
      "{copies.stretches_with_none} stretch[es] with none", "{moving_stretches} moving"}},
    {"disk", {"{disk.state}", "{disk.error}", "{disk.path}", "holds {disk.stretches} stretch[es]"}},
    {"disk pages",
     {"{disk.reads} reads", "{disk.writes} writes", "{disk.buffered_pages} buffered",
      "{disk.read_errors} read error[s]", "{disk.write_errors} write error[s]"}},
    {"cache",
     {"{=cache.used_bytes} of {cache.budget_bytes}", "{cache.pages} page[s]",
      "{cache.dirty_pages} dirty", "{?cache.resizing}resizing", "{!cache.locked}not locked"}},
    {"cache policy", {"{cache.policy}", "{cache.policy_in_force} in force"}},
    {"cache reads",
     {"{cache.hits} hit[s]", "{cache.late_hits} late", "{cache.misses} miss[es]",
      "hit rate {=cache.hit_percent}"}},
    {"cache writes",
     {"{cache.writes} taken", "{cache.written_out} written out", "{cache.batches} batch[es]"}},
    {"prefetch",
     {"{!cache.prefetch}off", "{?cache.prefetch}depth {=cache.prefetch_depth}",
      "{cache.prefetched} page[s]", "accuracy {=cache.prefetch_accuracy_percent}"}},
    {NULL, {"{cache.prefetch_used}{cache.prefetch_wasted}"}},
    {"pages",
     {"{reads} read", "{writes} written", "{discards} discarded", "{hedged_reads} hedged"}},
    {"read latency",
     {"p50 {=read_latency.p50_ns}", "p99 {=read_latency.p99_ns}", "max {=read_latency.max_ns}"}},
    {"write latency",
     {"p50 {=write_latency.p50_ns}", "p99 {=write_latency.p99_ns}", "max {=write_latency.max_ns}"}},
    {"errors",
     {"{read_errors} failed read[s]", "{write_errors} failed write[s]", "{bad_pages} bad page[s]",
      "{rejected_datagrams} rejected datagram[s]", "{rollbacks} rollback[s]"}},
    {NULL, {"{sealed_pages}{sealed_bytes}{read_histogram}{write_histogram}"}},
    {0},
};

static const struct line lender_of_client[] = {
    {"state", {"{state}", "{!connected}disconnected", "at {address}", "domain {domain}"}},
    {"trouble", {"{trouble}"}},
    {"leased", {"{=leased_bytes} in {=leases} lease[s]"}},
    {"link",
     {"round trip {round_trip_ns}", "{datagrams_sent} datagram[s]",
      "{retransmissions} retransmission[s]"}},
    {NULL, {"{datagram_bytes}{read_window}{write_window}{nacks_sent}{nacks_received}"}},
    {0},
};

static const struct line unreachable_lender[] = {
    {"trouble", {"{trouble}"}},
    {"offers", {"{=advertised_bytes}", "at {address}"}},
    {0},
};

static const struct line lender[] = {
    {"state", {"{state}", "{!memory_locked}memory not locked"}},
    {"address", {"{address}", "domain {domain}"}},
    {"process", {"{pid}", "version {version}"}},
    {"lent", {"{=leased_bytes} leased", "{stored_bytes} stored", "{=advertised_bytes} on offer"}},
    {"host", {"{=host_available_bytes} available of {host_total_bytes}"}},
    {"strain",
     {"{strain.cause}", "refaults {strain.refault_rate_bytes} a second",
      "stalled {strain.stall_percent}", "{strain.withheld_bytes} withheld",
      "{strain.wait_ns} to go"}},
    {"pages",
     {"{stored_pages} held", "{reads} read", "{writes} written", "{discards} discarded",
      "{forwarded_pages} forwarded"}},
    {"errors", {"{rejected_datagrams} rejected datagram[s]"}},
    {NULL, {"{strain.state}"}},
    {0},
};

static const struct line client_of_lender[] = {
    {"state",
     {"{?connected}connected", "{!connected}disconnected", "at {address}",
      "heard {=last_heard_ns} ago"}},
    {"revoking", {"{revoking_bytes}", "stuck: {stuck}"}},
    {"leased", {"{=leased_bytes} in {=leases} lease[s]", "{stored_bytes} stored"}},
    {"service", {"{guaranteed_percent} guaranteed", "{nacks_sent} NACK[s] sent"}},
    {NULL, {"{served_ns}"}},
    {0},
};

static const struct line trader[] = {
    {"adverts", {"{=adverts}"}}, {"process", {"{pid}", "version {version}"}}, {0}};
static const struct line trader_of_peer[] = {
    {"state", {"{state}", "{error}"}}, {NULL, {"{up}"}}, {0}};
static const struct line unknown[] = {{"health", {"{health}"}}, {0}};

static const struct table lenders = {
    {{"LENDER", {"{name}"}},
     {"STATE", {"{state}"}},
     {"LEASED", {"{=leased_bytes}"}},
     {"ROUND TRIP", {"{round_trip_ns}"}},
     {"DATAGRAMS", {"{=datagrams_sent}"}},
     {"RESENT", {"{=retransmissions}"}}},
    {"trouble", {"{trouble}, at {address}"}},
};

static const struct table lender_rates = {
    {{"LENDER", {"{name}"}},
     {"STATE", {"{state}"}},
     {"LEASED", {"{=leased_bytes}"}},
     {"ROUND TRIP", {"{round_trip_ns}"}},
     {"DATAGRAMS", {"{=datagram_rate}/s"}},
     {"RESENT", {"{=retransmission_rate}/s"}}},
    {0},
};

static const struct table clients = {
    {{"CLIENT", {"{name}"}},
     {"STATE", {"{!connected}disconnected", "{?stuck}stuck", "connected"}},
     {"LEASED", {"{=leased_bytes}"}},
     {"STORED", {"{=stored_bytes}"}},
     {"REVOKING", {"{=revoking_bytes}"}},
     {"LAST HEARD", {"{=last_heard_ns}"}}},
    {"stuck", {"{stuck}"}},
};

const struct table *table_of(const char *kind)
{
    if (strcmp(kind, "lenders") == 0)
        return &lenders;
    if (strcmp(kind, "lender_rates") == 0)
        return &lender_rates;
    return strcmp(kind, "clients") == 0 ? &clients : NULL;
}

const struct line *layout_of(const char *kind)
{
    static const struct {
        const char *kind;
        const struct line *lines;
    } layouts[] = {
        {"client", client},
        {"lenders", lender_of_client},
        {"lender", lender},
        {"clients", client_of_lender},
        {"trader", trader},
        {"traders", trader_of_peer},
        {"unreachable_lenders", unreachable_lender},
    };

    for (size_t i = 0; i < ARRAY_LEN(layouts); i++)
        if (strcmp(layouts[i].kind, kind) == 0)
            return layouts[i].lines;
    return unknown;
}
