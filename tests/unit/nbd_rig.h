/*
 * The real NBD server on a memory layer, with the test as its clients, all on one thread.
 * Calls that wait run the server meanwhile, and fail the test if it gets stuck.
 */
#pragma once

#include "rpclient/nbd/protocol.h"
#include "rpclient/nbd/server.h"
#include "tests/unit/memory_layer.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

struct rig {
    struct event_base *base;
    struct memory_layer memory;
    struct nbd_server_config config;
    struct nbd_server *server;
    int clients[2 * NBD_CONNECTIONS_MAX];
    unsigned client_count;
    uint64_t allocations_at_start;
};

struct nbd_reply {
    uint32_t error;
    uint64_t cookie;
};

/* A patience that no test outlasts. */
#define RIG_PATIENT (3600 * SECOND)

void rig_start(struct rig *rig, uint64_t size_bytes, uint64_t patience_ns, uint64_t seed);
void rig_start_with_ledger(struct rig *rig, uint64_t size_bytes, void *ledger, uint64_t seed);

/* Puts a new server, with no connections, on the same pages. I/O in flight never happens. */
void rig_replace_server(struct rig *rig);

/* Zeros, which a forked process shares. */
void *rig_shared_memory(size_t size);

/* Also fails the test if the server has allocated since it started. */
void rig_stop(struct rig *rig);

/* Returns the client's socket, which the rig closes. */
int rig_connect(struct rig *rig, bool negotiate);

/* One turn of the loop. Returns whether the layer had work. */
bool rig_turn(struct rig *rig);

/* Turns until the server has nothing left to do. */
void rig_settle(struct rig *rig);

void rig_send(struct rig *rig, int fd, const void *bytes, size_t size);
void rig_receive(struct rig *rig, int fd, void *bytes, size_t size);

/* Throws input away until the server hangs up. Returns how many bytes that was. */
size_t rig_await_hang_up(struct rig *rig, int fd);

void rig_encode(const struct nbd_command *command, uint8_t header[NBD_REQUEST_BYTES]);
struct nbd_reply rig_decode(const uint8_t header[NBD_REPLY_BYTES]);

/* These send or receive a header alone. */
void rig_request(struct rig *rig, int fd, struct nbd_command command);
struct nbd_reply rig_reply(struct rig *rig, int fd);

/* One whole exchange. `data` is a write's payload or takes a read's. Returns the NBD error. */
uint32_t rig_call(struct rig *rig, int fd, struct nbd_command command, void *data);
