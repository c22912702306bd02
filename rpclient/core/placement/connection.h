/*
 * The control connection to one lender. It and the data path fail apart: paging goes on with the
 * old session's keys until a new connection brings new ones.
 *
 * Timers:
 *   - reconnect, with back-off, while the connection is down;
 *   - a connection that brings no datagrams is made again, at the lender's next address;
 *   - so is one that falters, goes on stalling or is back from a silence: that is how a session
 *     looks after a rollback, which only a new WELCOME can show;
 *   - a lender that holds nothing, and is not wanted, is let go.
 */
#pragma once

#include "rpclient/core/placement/peer.h"

/* Takes a trader's advert as a candidate, or as news of a known lender. */
void connection_consider(struct placement *placement, const struct message *advert);

void connection_opened(struct peer *peer);
void connection_message(struct peer *peer, const struct message *message);
void connection_closed(struct peer *peer, int error);

/* Runs its timers. May free the peer. */
uint64_t connection_run(struct peer *peer);
/* Gives up all that the peer holds, and frees it. */
void connection_dismiss(struct peer *peer);

/* Ends every session, and connects to every lender again. */
void connections_restart(struct placement *placement);
