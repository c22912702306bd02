/* What a lender's going would cost this client, for the lender's forecast. Nothing changes. */
#pragma once

#include "rpclient/core/placement/peer.h"

/* Answers an INQUIRE, for a bounded number of that lender's stretches. */
void needs_answer(struct peer *peer, const struct message *inquiry);
