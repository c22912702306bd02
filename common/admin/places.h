/*
 * Where an admin socket goes when --control does not say: PLACE/PROGRAM/N.sock, with the lowest
 * free N, in the first of these places that the daemon's user can have to itself:
 *
 *     /run/rpswap                 for root, or given by systemd's RuntimeDirectory=rpswap/PROGRAM
 *     $XDG_RUNTIME_DIR/rpswap
 *     /tmp/rpswap-UID
 */
#pragma once

#include "common/net/unix_socket.h"

#include <glob.h>

int admin_places_listen(const char *program, struct unix_listener *listener,
                        struct problem *problem);

/*
 * Lists the sockets in every place, live or stale; free `found` with globfree(). Returns 0,
 * -ENOMEM, or -EACCES if the list may lack some that belong to another user.
 */
int admin_places_list(glob_t *found);
