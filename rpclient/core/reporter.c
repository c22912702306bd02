#include "rpclient/core/reporter.h"

#include "rpclient/core/placement/placement.h"

#include <stdio.h>
#include <xxhash.h>

#define LOOK_INTERVAL   (200 * MILLISECOND)
#define CHANGE_INTERVAL (500 * MILLISECOND)

static void send_report(struct uplinks *uplinks, const struct uplink *link)
{
    const struct reporter *reporter = container_of(uplinks, struct reporter, uplinks);

    uplinks->io->send(uplinks->io, link->conn, &reporter->report);
}

/* Paging does not depend on these connections, so their loss is no warning. */
static void log_change(struct uplinks *uplinks, const struct uplink *link, int error)
{
    if (error)
        io_log(uplinks->io, LEVEL_INFO, "cannot report to trader %s: %s",
               addr_format(&link->addr).text, conn_error_text(error));
    else
        io_log(uplinks->io, LEVEL_DEBUG, "reporting to trader %s", addr_format(&link->addr).text);
}

void reporter_init(struct reporter *reporter, struct io *io, uint64_t refresh_ns)
{
    static const struct uplink_ops ops = {send_report, log_change, CHANGE_INTERVAL};

    *reporter = (struct reporter){.uplinks = {.ops = &ops, .io = io, .refresh_ns = refresh_ns}};
}

static void list_lenders(const struct placement *placement, bool live, struct id_list *lenders)
{
    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->leases > 0 && peer_is_live(peer) == live &&
            lenders->count < ARRAY_LEN(lenders->at))
            lenders->at[lenders->count++] = peer->incarnation;
    }
}

static uint64_t digest(const struct message *report)
{
    uint8_t frame[CONTROL_MAX_BYTES];

    return XXH3_64bits(frame, control_encode(report, frame));
}

void reporter_look(struct reporter *reporter, const struct placement *placement,
                   enum member_state state, const char *cause)
{
    const struct client_config *config = &placement->context->config;
    struct message *report = &reporter->report;

    *report = (struct message){
        .type = MSG_REPORT,
        .flags = domain_flags(config->domain_origin) |
                 (config->mode == MODE_REMOTE_MIRROR ? FLAG_MIRROR : 0U) |
                 (placement->outlook.state != OUTLOOK_AMPLE ? FLAG_LOW_ROOM : 0U),
        .incarnation = placement->run.incarnation,
        .identity = config->identity,
        .seat = config->seat,
        .state = state,
        .release = RPSWAP_VERSION,
        .keys = reporter->keys,
        .bytes = config->size_bytes,
        .lifetime_ns = uplinks_lifetime_ns(&reporter->uplinks),
    };
    name_copy(report->name, config->name);
    name_copy(report->domain, config->domain);
    snprintf(report->text, sizeof(report->text), "%.*s", TEXT_BYTES - 1, cause);
    list_lenders(placement, false, &report->lenders);
    report->silent = report->lenders.count;
    list_lenders(placement, true, &report->lenders);

    reporter->uplinks.incarnation = report->incarnation;
    reporter->uplinks.digest = digest(report);
    report->used_bytes = (uint64_t)placement->paging->map.used_pages * PAGE_BYTES;
    reporter->look_at_ns = placement->context->now + LOOK_INTERVAL;
}

void reporter_stop(struct reporter *reporter)
{
    uplinks_set_traders(&reporter->uplinks, &(struct trader_list){0});
}
