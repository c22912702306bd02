/* NBD's fixed newstyle negotiation, for one export with the empty name. No I/O. */
#pragma once

#include "base/cursor.h"

enum {
    NBD_ANSWER_MAX_BYTES = 256, /* the most that one call writes */
};

enum nbd_handshake_state {
    HANDSHAKE_FLAGS,
    HANDSHAKE_OPTIONS,
    HANDSHAKE_SKIPPING, /* an option that is too long */
    HANDSHAKE_AGREED,   /* transmission follows */
    HANDSHAKE_ABORTED,  /* at the client's wish */
    HANDSHAKE_FAILED,
};

struct nbd_handshake {
    enum nbd_handshake_state state;
    const char *failure; /* what the client did, once HANDSHAKE_FAILED */
    uint64_t size_bytes;
    bool no_zeroes;
    uint32_t option, skip_bytes;
};

/* Writes the greeting. */
void nbd_handshake_start(struct nbd_handshake *handshake, uint64_t size_bytes, struct writer *out);

/* Takes one message from `in` and answers it. Returns false if that needs more input. */
bool nbd_handshake_step(struct nbd_handshake *handshake, struct reader *in, struct writer *out);

/* The length of the message that `in` starts, as far as `in` shows it. */
size_t nbd_handshake_message_bytes(const struct nbd_handshake *handshake, struct reader in);
