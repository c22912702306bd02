/*
 * The NBD server: sessions (session.h) on real sockets, over one layer. It allocates everything
 * in nbd_server_new(), about 8 MiB and 100 KiB for each connection.
 */
#pragma once

#include "base/layer.h"

#include <sys/types.h>

enum {
    NBD_CONNECTIONS_MAX = 32,
    NBD_PATIENCE_SECONDS = 5,
};

struct event_base;
struct nbd_server;

struct nbd_server_config {
    struct layer *layer;
    uint64_t size_bytes;      /* a multiple of PAGE_BYTES */
    unsigned connections_max; /* up to NBD_CONNECTIONS_MAX */
    /*
     * A connection is dropped if its handshake takes this long, or if for this long it takes no
     * replies or leaves a write unfinished while another connection waits. An idle one never is.
     */
    uint64_t patience_ns;
};

/* The processes that made the open connections; 0 for one in another PID namespace. */
struct nbd_peers {
    pid_t at[NBD_CONNECTIONS_MAX];
    unsigned count;
};

/* Returns 0 or -errno. */
int nbd_server_new(struct event_base *base, const struct nbd_server_config *config,
                   struct nbd_server **server);

/* Hangs up on everyone. The layer must complete none of its I/O afterwards. Takes NULL. */
void nbd_server_free(struct nbd_server *server);

/*
 * Serves the stream socket `fd`, which it closes in any case. Without `negotiate`, requests come
 * at once. When there are too many connections, the oldest that is still in its handshake gives
 * way. Returns 0, -EUSERS if none is, or another -errno.
 */
int nbd_server_adopt(struct nbd_server *server, int fd, bool negotiate);

/*
 * Sends the replies that are ready, in one call for each connection. Call it after events have
 * run and after the layer has worked. Returns true if it gave the layer more work.
 */
bool nbd_server_turn(struct nbd_server *server);

unsigned nbd_server_connections(const struct nbd_server *server);
void nbd_server_peers(const struct nbd_server *server, struct nbd_peers *peers);
