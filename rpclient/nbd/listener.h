/* The unix socket that NBD clients connect to. It is for its owner alone. */
#pragma once

#include "common/net/unix_socket.h"
#include "rpclient/nbd/server.h"

struct nbd_listener;

/* Says early whether nbd_listener_open() can be expected to work. Changes nothing. */
int nbd_listener_check(const char *path, struct problem *problem);

/*
 * The socket appears only once it accepts connections. It replaces one that a dead server left,
 * but neither a live one nor any other file.
 */
int nbd_listener_open(struct event_base *base, struct nbd_server *server, const char *path,
                      struct nbd_listener **listener, struct problem *problem);

/* For passing the socket on to another process. Adopting returns NULL when out of memory. */
const struct unix_listener *nbd_listener_socket(const struct nbd_listener *listener);
void nbd_listener_hold(struct nbd_listener *listener, bool held);
struct nbd_listener *nbd_listener_adopt(struct event_base *base, struct nbd_server *server,
                                        const struct unix_listener *socket);

/* Removes the socket, unless another has taken its place. Connections stay. Takes NULL. */
void nbd_listener_close(struct nbd_listener *listener);
