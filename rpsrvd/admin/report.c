#include "rpsrvd/admin/report.h"

#include "common/admin/status.h"
#include "rpsrvd/core/lending/lending.h"

static json_t *report_borrower(const struct borrower *borrower, uint64_t now)
{
    const struct lease_group *groups = borrower->groups;
    json_int_t leases = borrower->lease_count, stored_bytes = 0;
    json_int_t revoking_bytes = (json_int_t)lease_group_bytes(&groups[LEASE_NOTICED]) +
                                (json_int_t)lease_group_bytes(&groups[LEASE_STUCK]);
    bool stuck = !list_empty(&groups[LEASE_STUCK].leases);

    for (enum lease_kind kind = 0; kind < LEASE_KINDS; kind++)
        stored_bytes += (json_int_t)groups[kind].usage.stored_bytes;
    // clang-format off
    return json_pack("{ss ss sb sI sI sI sI sI ss* sf sI sI}",
        "name", borrower->name,
        "address", addr_format(&borrower->addr).text,
        "connected", borrower->session.remote.conn != NULL,
        "last_heard_ns", (json_int_t)excess(now, borrower->session.heard_ns),
        "leases", leases,
        "leased_bytes", (json_int_t)borrower->leased_bytes,
        "stored_bytes", stored_bytes,
        "revoking_bytes", revoking_bytes,
        "stuck", stuck ? borrower->obstacle : NULL,
        "guaranteed_percent", 100.0 * qos_share(&borrower->session.share.qos) / QOS_WHOLE,
        "served_ns", (json_int_t)borrower->session.share.served_ns,
        "nacks_sent", (json_int_t)borrower->session.share.responder.nacks_sent);
    // clang-format on
}

static json_t *report_borrowers(const struct lending *lending, uint64_t now)
{
    json_t *list = json_array();

    list_for_each (at, &lending->borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        if (borrower->session.remote.conn || borrower->leased_bytes > 0)
            json_array_append_new(list, report_borrower(borrower, now));
    }
    return list;
}

static json_t *report_thrashing(const struct lending *lending, uint64_t now)
{
    static const char *const states[] = {[THRASH_NONE] = "none",
                                         [THRASH_ONGOING] = "thrashing",
                                         [THRASH_WARY] = "wary",
                                         [THRASH_RECOVERED] = "recovered"};
    const struct thrash_detector *detector = &lending->detector;
    bool thrashing = detector->state == THRASH_ONGOING;
    uint64_t wait_ns = detector->state == THRASH_WARY ? excess(detector->wait_end_ns, now) : 0;

    // clang-format off
    return json_pack("{ss ss* sI sI sI sI}",
        "state", states[detector->state],
        "cause", advert_restraint(lending),
        "refault_rate_bytes", (json_int_t)(thrashing ? detector->refault_rate_bytes : 0),
        "stall_percent", (json_int_t)(thrashing ? detector->stall_percent : 0),
        "withheld_bytes", (json_int_t)min_u64(lending->advert.reading.withheld_bytes,
                                              lending->advert.host.available_bytes),
        "wait_ns", (json_int_t)wait_ns);
    // clang-format on
}

json_t *lender_report(const struct lender *lender, uint64_t now)
{
    const struct lending *lending = lender_lending(lender);
    static const char *const states[] = {
        [LENDING] = "lending", [LENDING_PAUSED] = "paused", [LENDING_ENDED] = "draining"};

    // clang-format off
    return json_pack("{ss ss ss ss ss sI sI sI sI sb sI sI sI sI sI sI sI so so so}",
        "role", "lender",
        "state", states[lending->state],
        "name", lending->context->config.name,
        "domain", lending->context->config.domain,
        "address", addr_format(&lending->context->config.listen).text,
        "advertised_bytes", (json_int_t)advert_bytes(lending),
        "leased_bytes", (json_int_t)lending->leased_bytes,
        "stored_bytes", (json_int_t)lending->serving->store.bytes,
        "stored_pages", (json_int_t)lending->serving->store.pages,
        "memory_locked", lending->serving->store.arena.locked,
        "host_total_bytes", (json_int_t)lending->advert.host.total_bytes,
        "host_available_bytes", (json_int_t)lending->advert.host.available_bytes,
        "reads", (json_int_t)lending->serving->stats.reads,
        "writes", (json_int_t)lending->serving->stats.writes,
        "discards", (json_int_t)lending->serving->stats.discards,
        "forwarded_pages", (json_int_t)lending->serving->stats.forwarded_pages,
        "rejected_datagrams", (json_int_t)lending->serving->stats.rejected_datagrams,
        "strain", report_thrashing(lending, now),
        "clients", report_borrowers(lending, now),
        "traders", status_traders(&lending->publisher.uplinks));
    // clang-format on
}
