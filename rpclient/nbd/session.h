/*
 * One NBD connection as two streams of bytes: it parses what came in, and lays out what should
 * go out. No I/O, so a fuzzer can drive it. The caller runs nbd_export_run between calls.
 */
#pragma once

#include "rpclient/nbd/handshake.h"
#include "rpclient/nbd/request.h"

#include <sys/uio.h>

enum {
    NBD_INPUT_BYTES = 64 * 1024,
};

enum nbd_session_state {
    SESSION_HANDSHAKE,
    SESSION_TRANSMISSION,
    SESSION_DRAINING, /* no more requests; those under way get their replies */
    SESSION_CLOSED,
};

struct nbd_session {
    enum nbd_session_state state;
    const char *failure; /* how the client broke the protocol, or NULL */
    struct nbd_handshake handshake;
    struct nbd_request *receiving; /* the write whose payload comes next */
    bool input_ended;
    size_t input_from, input_to;
    size_t answer_from, answer_to;
    uint8_t answer[NBD_ANSWER_MAX_BYTES];
    struct nbd_queue queue;
    uint8_t input[NBD_INPUT_BYTES];
};

/* `negotiate` is false for the kernel, which takes a socket that is past the handshake. */
void nbd_session_open(struct nbd_session *session, struct nbd_export *export, bool negotiate);

/* Where input should go; empty while the session wants none. */
struct iovec nbd_session_room(struct nbd_session *session);

/* `size` bytes were put in the room. 0 is the end of the input. */
void nbd_session_received(struct nbd_session *session, size_t size);

/* Starts the requests in the input that there is room for. Returns whether it took any input. */
bool nbd_session_parse(struct nbd_session *session);

/*
 * For a caller that parses the input itself. Starts any command but NBD_DISC, given a free request.
 * While the session is then `receiving`, it takes what it has room for of that write's payload.
 */
struct nbd_request *nbd_session_start(struct nbd_session *session,
                                      const struct nbd_command *command);
void nbd_session_give_payload(struct nbd_session *session, struct reader *in);

/* Takes no more requests. `failure` is NULL if the client has done nothing wrong. */
void nbd_session_drain(struct nbd_session *session, const char *failure);

/* Fills `parts` with output that is ready, valid until the next call. Returns how many. */
size_t nbd_session_gather(struct nbd_session *session, struct iovec *parts, size_t parts_max);

/* The first `size` bytes of what was gathered have gone out. */
void nbd_session_sent(struct nbd_session *session, size_t size);

/* Whether a write holds its pages while the client owes part of the payload. */
bool nbd_session_awaits_payload(const struct nbd_session *session);

/* How much more input the handshake, or the request that is next to be parsed, is sure to need. */
size_t nbd_session_owed_bytes(const struct nbd_session *session);

/* Whether a session that was opened now, without a handshake, could take its place. */
bool nbd_session_at_rest(const struct nbd_session *session);

/* Whether it has said all that it has to say, and should be closed. */
bool nbd_session_finished(const struct nbd_session *session);

void nbd_session_close(struct nbd_session *session);

/* Frees a closed session's finished requests. Returns true once it may be opened again. */
bool nbd_session_reap(struct nbd_session *session);
