/* TLS 1.3 with the cluster key as an external pre-shared key. See docs/protocol.md. */
#pragma once

#include "proto/core.h"

#include <openssl/ssl.h>

enum {
    TLS_PSK_BYTES = 32,
};

struct tls;

/* Copies the key. Returns NULL if memory is short or OpenSSL lacks the algorithms. */
struct tls *tls_new(const uint8_t key[TLS_PSK_BYTES]);
void tls_free(struct tls *tls);

/* The state for one connection. The caller frees it, before `tls`. */
SSL *tls_connection(struct tls *tls, bool outgoing);

/* After the handshake. Returns 0, or -EKEYREJECTED if the peer did not use the cluster key. */
int tls_session_keys(SSL *ssl, struct session_keys *keys);

/* What an OpenSSL error code means: -EKEYREJECTED, -EPROTO, or 0 if it is not about TLS. */
int tls_error(unsigned long code);
