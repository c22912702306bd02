/* The lender's status. Fields may be added, but never removed or changed. */
#include "rpsrvd/core/state.h"

static json_t *report_borrower(const struct borrower *borrower, uint64_t now)
{
    json_int_t leases = 0, stored_bytes = 0, revoking_bytes = 0;
    bool stuck = false;

    list_for_each (at, &borrower->leases) {
        const struct lease *lease = container_of(at, struct lease, link);

        leases++;
        stored_bytes += (json_int_t)lease->keyspace.bytes;
        revoking_bytes += lease->notice != NOTICE_NONE ? (json_int_t)lease_bytes(lease) : 0;
        stuck |= lease->notice == NOTICE_STUCK;
    }
    // clang-format off
    return json_pack("{ss ss sb sI sI sI sI sI ss* sf sI sI}",
        "name", borrower->name,
        "address", addr_format(&borrower->addr).text,
        "connected", borrower->remote.conn != NULL,
        "last_heard_ns", (json_int_t)excess(now, borrower->heard_ns),
        "leases", leases,
        "leased_bytes", (json_int_t)borrower->leased_bytes,
        "stored_bytes", stored_bytes,
        "revoking_bytes", revoking_bytes,
        "stuck", stuck ? borrower->obstacle : NULL,
        "guaranteed_percent", 100.0 * qos_share(&borrower->share.qos) / QOS_WHOLE,
        "served_ns", (json_int_t)borrower->share.served_ns,
        "nacks_sent", (json_int_t)borrower->share.responder.nacks_sent);
    // clang-format on
}

static json_t *report_borrowers(const struct lender *lender, uint64_t now)
{
    json_t *list = json_array();

    list_for_each (at, &lender->borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        if (borrower->remote.conn || borrower->leased_bytes > 0)
            json_array_append_new(list, report_borrower(borrower, now));
    }
    return list;
}

static json_t *report_traders(const struct lender *lender)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < TRADERS_MAX; i++) {
        const struct trader_link *link = &lender->trader_links[i];

        if (link->in_use)
            json_array_append_new(
                list, json_pack("{ss ss sb ss*}", "address", addr_format(&link->addr).text, "state",
                                link->open ? "up" : "down", "up", link->open, "error",
                                link->error ? conn_error_text(link->error) : NULL));
    }
    return list;
}

static json_t *report_thrashing(const struct lender *lender, uint64_t now)
{
    static const char *const states[] = {[THRASH_NONE] = "none",
                                         [THRASH_ONGOING] = "thrashing",
                                         [THRASH_WARY] = "wary",
                                         [THRASH_RECOVERED] = "recovered"};
    const struct thrash_detector *detector = &lender->detector;
    bool thrashing = detector->state == THRASH_ONGOING;
    uint64_t wait_ns = detector->state == THRASH_WARY ? excess(detector->wait_end_ns, now) : 0;

    // clang-format off
    return json_pack("{ss ss* sI sI sI sI}",
        "state", states[detector->state],
        "cause", advert_restraint(lender),
        "refault_rate_bytes", (json_int_t)(thrashing ? detector->refault_rate_bytes : 0),
        "stall_percent", (json_int_t)(thrashing ? detector->stall_percent : 0),
        "withheld_bytes", (json_int_t)min_u64(lender->advert.reading.withheld_bytes,
                                              lender->advert.host.available_bytes),
        "wait_ns", (json_int_t)wait_ns);
    // clang-format on
}

json_t *lender_report(const struct lender *lender, uint64_t now)
{
    static const char *const states[] = {
        [LENDING] = "lending", [LENDING_PAUSED] = "paused", [LENDING_ENDED] = "draining"};

    // clang-format off
    return json_pack("{ss ss ss ss ss sI sI sI sI sb sI sI sI sI sI sI sI so so so}",
        "role", "lender",
        "state", states[lender->lending],
        "name", lender->config.name,
        "domain", lender->config.domain,
        "address", addr_format(&lender->config.listen).text,
        "advertised_bytes", (json_int_t)advert_bytes(lender),
        "leased_bytes", (json_int_t)lender->leased_bytes,
        "stored_bytes", (json_int_t)lender->store.bytes,
        "stored_pages", (json_int_t)lender->store.pages,
        "memory_locked", lender->store.arena.locked,
        "host_total_bytes", (json_int_t)lender->advert.host.total_bytes,
        "host_available_bytes", (json_int_t)lender->advert.host.available_bytes,
        "reads", (json_int_t)lender->stats.reads,
        "writes", (json_int_t)lender->stats.writes,
        "discards", (json_int_t)lender->stats.discards,
        "forwarded_pages", (json_int_t)lender->stats.forwarded_pages,
        "rejected_datagrams", (json_int_t)lender->stats.rejected_datagrams,
        "strain", report_thrashing(lender, now),
        "clients", report_borrowers(lender, now),
        "traders", report_traders(lender));
    // clang-format on
}
