/* Taking over the ledger of a process that has stopped, at whatever instruction. */
#pragma once

#include "rpclient/nbd/ledger.h"

/*
 * Checks all that `memory` holds, and commits the last system call. Every entry is then in the
 * backlog: first one whose reply is half sent, and the rest in order of arrival. It may itself be
 * killed anywhere. Returns 0, or -EBADMSG with `why` set and the record unchanged.
 */
int ledger_recover(struct ledger *ledger, struct ledger_memory *memory, bool faulted,
                   const char **why);
