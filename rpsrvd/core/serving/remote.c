#include "rpsrvd/core/serving/remote.h"

#include "rpsrvd/core/serving/serving.h"

#include <stdio.h>

void remote_attach(struct remote *remote, struct conn *conn)
{
    remote_hang_up(remote);
    remote->conn = conn;
    if (conn)
        conn->user = remote;
}

void remote_send(struct remote *remote, const struct message *message)
{
    if (remote->conn && !remote->serving->context->detached)
        remote->serving->context->io->send(remote->serving->context->io, remote->conn, message);
}

void remote_hang_up(struct remote *remote)
{
    if (remote->conn && !remote->serving->context->detached)
        remote->serving->context->io->close(remote->serving->context->io, remote->conn);
    remote->conn = NULL;
}

bool remote_begin_session(struct remote *remote)
{
    struct serving *serving = remote->serving;

    /* A remote keeps its index, so that its old session works until the new one is taken up. */
    for (uint32_t index = remote->session ? remote->session % SESSIONS_MAX : 1;
         index < SESSIONS_MAX; index++) {
        if (serving->sessions[index] && serving->sessions[index] != remote)
            continue;
        /* The random part turns away an old session's datagrams without any cryptography. */
        remote->session =
            (uint32_t)io_random_id(serving->context->io) / SESSIONS_MAX * SESSIONS_MAX + index;
        serving->sessions[index] = remote;
        return true;
    }
    return false;
}

void remote_end_session(struct remote *remote)
{
    remote->serving->sessions[remote->session % SESSIONS_MAX] = NULL;
    remote->session = 0;
}

void remote_welcome(struct remote *remote, struct message welcome)
{
    struct serving *serving = remote->serving;

    welcome.type = MSG_WELCOME;
    welcome.incarnation = serving->context->incarnation;
    welcome.seat = serving->context->config.seat;
    welcome.session = remote->session;
    name_copy(welcome.name, serving->context->config.name);
    name_copy(welcome.domain, serving->context->config.domain);
    remote_send(remote, &welcome);
}

void remote_refuse(struct serving *serving, struct conn *conn, const char *why)
{
    struct message refusal = {.type = MSG_REFUSED};

    snprintf(refusal.text, sizeof(refusal.text), "%s", why);
    serving->context->io->send(serving->context->io, conn, &refusal);
    serving->context->io->close(serving->context->io, conn);
}

bool remote_accept(struct remote *remote, struct responder *responder, struct conn *conn,
                   const struct message *hello)
{
    if (!remote_begin_session(remote) ||
        responder_open(responder, &remote->serving->batch, conn, remote->session, hello->session)) {
        remote_refuse(remote->serving, conn, "it has too many clients");
        return false;
    }
    remote_attach(remote, conn);
    remote->fingerprint = conn->fingerprint;
    return true;
}

void remote_turn_away(struct serving *serving, struct conn *conn, uint64_t advert_bytes)
{
    struct remote stranger = {.serving = serving, .conn = conn};

    remote_welcome(&stranger, (struct message){.bytes = advert_bytes});
    remote_hang_up(&stranger);
}
