/*
 * The boundary between a daemon's core, which is a state machine with no I/O and no clock, and
 * whatever drives it: common/shell.c in a daemon, or the simulator.
 *
 * No `struct io` call ever calls back into the core, and none blocks. Buffers passed in either
 * direction are borrowed for the length of the call.
 */
#pragma once

#include "proto/control.h"
#include "proto/wire.h"

/* Syslog's numbers. */
enum log_level {
    LEVEL_ERROR = 3,
    LEVEL_WARNING = 4,
    LEVEL_INFO = 6,
    LEVEL_DEBUG = 7,
};

/* Keys for one RPP session, from the TLS exporter. One end's `send` is the other's `receive`. */
struct session_keys {
    uint8_t send[KEY_BYTES], receive[KEY_BYTES];
};

/* A control connection. The driver owns it, until `close` is called or `closed` returns. */
struct conn {
    void *user; /* the core's; NULL at first */
    bool outgoing;
    struct addr peer;
    struct addr local;    /* these three are set once it has opened */
    uint32_t fingerprint; /* of the cluster key that it uses */
    struct session_keys keys;
};

enum {
    TRADERS_MAX = 64,
};

struct trader_list {
    struct addr at[TRADERS_MAX];
    unsigned count;
};

/* What a core may ask of its driver. */
struct io {
    /* `opened` or `closed` follows within a few seconds. Returns NULL only when out of memory. */
    struct conn *(*connect)(struct io *io, const struct addr *to);
    /* Queues a message on an open connection. */
    void (*send)(struct io *io, struct conn *conn, const struct message *message);
    /* Forgets a connection, after trying to deliver what is queued. No `closed` follows. */
    void (*close)(struct io *io, struct conn *conn);
    /* Sends `size` bytes as datagrams of `segment` bytes; the last may be shorter. May drop. */
    void (*transmit)(struct io *io, const struct path *path, const uint8_t *bytes, size_t size,
                     size_t segment);
    void (*random)(struct io *io, void *bytes, size_t size);
    void (*log)(struct io *io, enum log_level level, const char *line);
};

/* What a driver tells its core. After any of these, it calls `run` before it sleeps. */
struct core {
    /* The peer has proved that it holds the cluster key. Also announces incoming connections. */
    void (*opened)(struct core *core, struct conn *conn, uint64_t now);
    void (*message)(struct core *core, struct conn *conn, const struct message *message,
                    uint64_t now);
    /*
     * `error` is -EKEYREJECTED if the peer has another key, -EKEYREVOKED if the connection's key
     * has been retired, -ECONNRESET if it hung up, or another negative errno. An incoming
     * connection that never opened is not reported.
     */
    void (*closed)(struct core *core, struct conn *conn, int error, uint64_t now);
    /* One datagram. NULL in a core that takes none. */
    void (*datagram)(struct core *core, const struct path *path, const uint8_t *bytes, size_t size,
                     uint64_t now);
    /* The traders' addresses are known, or have changed. NULL in a core that needs none. */
    void (*traders)(struct core *core, const struct trader_list *traders, uint64_t now);
    /* Does what is due. Returns when to call it again: at once if that is not after `now`. */
    uint64_t (*run)(struct core *core, uint64_t now);
    /* Whether a datagram is likely very soon, and worth polling for. NULL means never. */
    bool (*expects)(struct core *core);
};

void io_log(struct io *io, enum log_level level, const char *format, ...) PRINTF_LIKE(3, 4);

/* A random number that is not zero. */
uint64_t io_random_id(struct io *io);

/* Why a connection failed, for the `error` of `closed`, with the cure where there is one. */
const char *conn_error_text(int error);
