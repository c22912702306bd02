#include "proto/uplink.h"

#include <errno.h>

#define RETRY_MIN (100 * MILLISECOND)

static bool is_listed(const struct trader_list *traders, const struct addr *addr)
{
    for (unsigned i = 0; i < traders->count; i++)
        if (addr_equal(&traders->at[i], addr))
            return true;
    return false;
}

static bool has_link(const struct uplinks *uplinks, const struct addr *addr)
{
    for (unsigned i = 0; i < uplinks->count; i++)
        if (addr_equal(&uplinks->at[i].addr, addr))
            return true;
    return false;
}

static void withdraw(const struct uplinks *uplinks, const struct uplink *link)
{
    struct io *io = uplinks->io;

    if (link->open)
        io->send(io, link->conn,
                 &(struct message){.type = MSG_WITHDRAW, .incarnation = uplinks->incarnation});
    if (link->conn)
        io->close(io, link->conn);
}

void uplinks_set_traders(struct uplinks *uplinks, const struct trader_list *traders)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < uplinks->count; i++) {
        if (is_listed(traders, &uplinks->at[i].addr))
            uplinks->at[kept++] = uplinks->at[i];
        else
            withdraw(uplinks, &uplinks->at[i]);
    }
    uplinks->count = kept;
    for (unsigned i = 0; i < traders->count; i++)
        if (!has_link(uplinks, &traders->at[i]))
            uplinks->at[uplinks->count++] = (struct uplink){.addr = traders->at[i]};
}

void uplinks_hang_up(struct uplinks *uplinks, const struct conn *closed)
{
    for (unsigned i = 0; i < uplinks->count; i++) {
        struct uplink *link = &uplinks->at[i];

        if (link->conn && link->conn != closed)
            uplinks->io->close(uplinks->io, link->conn);
        *link = (struct uplink){.addr = link->addr, .error = link->error};
    }
}

struct uplink *uplinks_find(struct uplinks *uplinks, const struct conn *conn)
{
    for (unsigned i = 0; i < uplinks->count; i++)
        if (uplinks->at[i].conn == conn)
            return &uplinks->at[i];
    return NULL;
}

static void tell(struct uplinks *uplinks, struct uplink *link, uint64_t now)
{
    uplinks->ops->tell(uplinks, link);
    link->told_digest = uplinks->digest;
    link->told_ns = now;
}

void uplinks_set_refresh(struct uplinks *uplinks, uint64_t refresh_ns, uint64_t now)
{
    uplinks->refresh_ns = refresh_ns;
    for (unsigned i = 0; i < uplinks->count; i++)
        if (uplinks->at[i].open)
            tell(uplinks, &uplinks->at[i], now);
}

void uplink_opened(struct uplinks *uplinks, struct uplink *link, uint64_t now)
{
    link->open = true;
    link->error = 0;
    uplinks->ops->changed(uplinks, link, 0);
    tell(uplinks, link, now);
}

void uplink_closed(struct uplinks *uplinks, struct uplink *link, int error, uint64_t now)
{
    if (!link->error || (error == -EKEYREJECTED && link->error != error))
        uplinks->ops->changed(uplinks, link, error);
    /* Only a connection that lasted starts the retries afresh. */
    if (link->open && now >= link->retry_at_ns + uplinks->refresh_ns)
        link->retry_interval_ns = 0;
    link->conn = NULL;
    link->open = false;
    link->error = error;
    link->retry_interval_ns =
        min_u64(max_u64(2 * link->retry_interval_ns, RETRY_MIN), uplinks->refresh_ns);
    link->retry_at_ns = now + link->retry_interval_ns;
}

static uint64_t due_at(const struct uplinks *uplinks, const struct uplink *link)
{
    if (!link->open)
        return link->conn ? NEVER : link->retry_at_ns;
    if (link->told_digest == uplinks->digest)
        return link->told_ns + uplinks->refresh_ns;
    return link->told_ns + min_u64(uplinks->ops->change_interval_ns, uplinks->refresh_ns);
}

static void serve(struct uplinks *uplinks, struct uplink *link, uint64_t now)
{
    if (link->open) {
        tell(uplinks, link, now);
        return;
    }
    link->conn = uplinks->io->connect(uplinks->io, &link->addr);
    if (!link->conn)
        uplink_closed(uplinks, link, -ENOMEM, now);
}

uint64_t uplinks_run(struct uplinks *uplinks, uint64_t now)
{
    uint64_t deadline = NEVER;

    for (unsigned i = 0; i < uplinks->count; i++) {
        struct uplink *link = &uplinks->at[i];

        if (now >= due_at(uplinks, link))
            serve(uplinks, link, now);
        deadline = min_u64(deadline, due_at(uplinks, link));
    }
    return deadline;
}
