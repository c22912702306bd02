/* TLS 1.3 with the cluster's keys as external pre-shared keys. See docs/protocol.md. */
#pragma once

#include "common/net/key_ring.h"
#include "proto/core.h"

#include <openssl/ssl.h>

struct tls;

/* Copies the keys. Returns NULL if memory is short or OpenSSL lacks the algorithms. */
struct tls *tls_new(const struct key_ring *keys);
void tls_free(struct tls *tls);

const struct key_ring *tls_keys(const struct tls *tls);
void tls_set_keys(struct tls *tls, const struct key_ring *keys);

/* The state for one connection, or NULL when out of memory. The caller frees it, before `tls`. */
SSL *tls_outgoing(struct tls *tls, uint32_t fingerprint);
SSL *tls_incoming(struct tls *tls);

/* The fingerprint of the connection's key. It is 0 until an incoming one has said hello. */
uint32_t tls_key_of(const SSL *ssl);

/* After the handshake. Returns 0, or -EKEYREJECTED if the peer used none of the keys. */
int tls_session_keys(SSL *ssl, struct session_keys *keys);

/* What an OpenSSL error code means: -EKEYREJECTED, -EPROTO, or 0 if it is not about TLS. */
int tls_error(unsigned long code);
