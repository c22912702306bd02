/* The least driver that one core needs. The fuzzer plays all its peers, and has the cluster key. */
#pragma once

#include "proto/link.h"
#include "rpsrvd/core/lender.h"
#include "tests/fuzz/input.h"
#include "tests/sim/rng.h"

enum {
    STAGE_PEERS = 8,
};

struct stage_peer {
    struct conn *conn; /* NULL while there is none */
    bool open;
    struct message heard; /* the core's last message, whose ids the next one to it starts from */
};

struct stage {
    struct io io;
    struct host_meter meter;
    struct core *core;
    struct rng rng;
    uint64_t now;
    struct aead key; /* of every session */
    uint64_t sequence;
    struct stage_peer peers[STAGE_PEERS];
};

/* What the core takes for a client, once stage_lend() has returned. */
struct stage_loan {
    struct lender *lender;
    uint32_t session, lease;
};

extern const struct path stage_path;

void stage_init(struct stage *stage);
void stage_destroy(struct stage *stage); /* after the core has been freed */

/* Makes `core` the one that is driven, and tells it of a trader. */
void stage_attach(struct stage *stage, struct core *core);

/* Attaches a new lender, and takes a lease from it as the first peer. The caller frees it. */
struct stage_loan stage_lend(struct stage *stage);

void stage_run(struct stage *stage);

/* One event from the input: a connection opens or ends, a message arrives, or time passes. */
void stage_step(struct stage *stage, struct reader *input);

/*
 * A datagram from the input, which the caller frees: either raw bytes, or records that are
 * signed for `session`. In the first record, a lease of 0 stands for `lease`.
 */
uint8_t *stage_datagram(struct stage *stage, struct reader *input, uint32_t session, uint32_t lease,
                        size_t *size);
