/* Tells which NBD devices others have attached to our socket. It is not for the serving thread. */
#pragma once

#include "rpclient/nbd/server.h"

/* Whether one of `peers` attached /dev/nbd`index`. */
bool attachment_is_by(unsigned index, const struct nbd_peers *peers);

/*
 * Whether a device could be ours although attachment_is_by() owns to none: in a PID namespace, the
 * kernel's process ids are not ours.
 */
bool attachment_may_be_hidden(const struct nbd_peers *peers);
