/*
 * The NBD server: sessions (session.h) on real sockets, over one layer. It allocates everything
 * in nbd_server_new(), about 8 MiB (half that for a single connection) and 100 KiB for each
 * connection.
 */
#pragma once

#include "base/layer.h"

#include <sys/types.h>

/* Programs can share a ledger only if they agree on this. */
#define NBD_LEDGER_VERSION 1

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
    /*
     * NULL, or nbd_ledger_bytes() of page-aligned shared memory, in which the server records its
     * connection for a successor. It then takes only one, with no handshake and with 128 requests
     * outstanding at most. The memory is untouched until that connection is adopted or resumed.
     */
    void *ledger;
};

/* The processes that made the open connections; 0 for one in another PID namespace. */
struct nbd_peers {
    pid_t at[NBD_CONNECTIONS_MAX];
    unsigned count;
};

/* A multiple of PAGE_BYTES. */
size_t nbd_ledger_bytes(void);

/* Returns 0 or -errno. */
int nbd_server_new(struct event_base *base, const struct nbd_server_config *config,
                   struct nbd_server **server);

/*
 * Closes its descriptors, which ends only the connections that no other process holds. The layer
 * must complete none of its I/O afterwards. Takes NULL.
 */
void nbd_server_free(struct nbd_server *server);

/*
 * Serves the stream socket `fd`, which it closes in any case. Without `negotiate`, requests come
 * at once. When there are too many connections, the oldest that is still in its handshake gives
 * way. Returns 0, -EUSERS if none is, or another -errno. A ledger is started afresh.
 */
int nbd_server_adopt(struct nbd_server *server, int fd, bool negotiate);

/*
 * Carries on the connection in the ledger, whose socket is `fd`, and which it closes in any case.
 * The process that served it must never call its server again. `faulted` says that it died by a
 * fault of its own: a request that has seen two such deaths fails. Call nbd_server_turn() next.
 * Returns 0, or sets `why` and returns -EBADMSG for a damaged ledger or another -errno. A failure
 * does not shut the socket down.
 */
int nbd_server_resume(struct nbd_server *server, int fd, bool faulted, const char **why);

/*
 * While paused, a server without a ledger finishes the handshakes and requests that it has begun
 * to read, and reads nothing beyond them. One with a ledger needs no pause, and ignores it.
 */
void nbd_server_pause(struct nbd_server *server, bool paused);

/*
 * Whether a successor could take over now without failing a request. With a ledger, that is so
 * except during a write of over 2 MiB. Without one, every connection must be between requests.
 */
bool nbd_server_can_leave(const struct nbd_server *server);

/* Lists the sockets of the open connections, which stay the server's. Returns how many. */
unsigned nbd_server_sockets(const struct nbd_server *server, int fds[NBD_CONNECTIONS_MAX]);

/*
 * Sends the replies that are ready, in one call for each connection. Call it after events have
 * run and after the layer has worked. Returns true if it gave the layer more work.
 */
bool nbd_server_turn(struct nbd_server *server);

unsigned nbd_server_connections(const struct nbd_server *server);
void nbd_server_peers(const struct nbd_server *server, struct nbd_peers *peers);

/* The requests of all connections. */
struct nbd_load {
    uint64_t arrived; /* ever */
    unsigned outstanding;
};

struct nbd_load nbd_server_load(const struct nbd_server *server);
