#include "common/net/tls.h"

#include <errno.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

static const char psk_identity[] = "rpswap cluster key 1";
static const char exporter_label[] = "EXPORTER-rpswap-rpp-1";
static const char suite_name[] = "TLS_AES_128_GCM_SHA256";
static const uint8_t suite_id[] = {0x13, 0x01};

struct tls {
    SSL_CTX *context;
    struct key_ring keys;
};

static const struct tls *tls_of(const SSL *ssl)
{
    return SSL_CTX_get_app_data(SSL_get_SSL_CTX(ssl));
}

uint32_t tls_key_of(const SSL *ssl)
{
    return (uint32_t)(uintptr_t)SSL_get_app_data(ssl);
}

static bool use_key(SSL *ssl, uint32_t fingerprint)
{
    // NOLINTNEXTLINE(performance-no-int-to-ptr): it is never followed
    return SSL_set_app_data(ssl, (void *)(uintptr_t)fingerprint);
}

/* OpenSSL takes an external key in the form of a session to resume. */
static SSL_SESSION *session_from_key(SSL *ssl)
{
    const struct key_ring *keys = &tls_of(ssl)->keys;
    int index = key_ring_find(keys, tls_key_of(ssl));
    const SSL_CIPHER *suite = SSL_CIPHER_find(ssl, suite_id);
    SSL_SESSION *session = SSL_SESSION_new();

    if (session && suite && index >= 0 &&
        SSL_SESSION_set1_master_key(session, keys->at[index].bytes, CLUSTER_KEY_BYTES) &&
        SSL_SESSION_set_cipher(session, suite) &&
        SSL_SESSION_set_protocol_version(session, TLS1_3_VERSION))
        return session;
    SSL_SESSION_free(session);
    return NULL;
}

static int offer_key(SSL *ssl, const EVP_MD *digest, const unsigned char **identity, size_t *size,
                     SSL_SESSION **session)
{
    (void)digest; /* there is only one suite */
    *identity = (const unsigned char *)psk_identity;
    *size = strlen(psk_identity);
    *session = session_from_key(ssl);
    return *session != NULL;
}

static int find_key(SSL *ssl, const unsigned char *identity, size_t size, SSL_SESSION **session)
{
    bool known = size == strlen(psk_identity) && memcmp(identity, psk_identity, size) == 0;

    *session = known ? session_from_key(ssl) : NULL;
    return *session != NULL;
}

static int refuse_certificate(X509_STORE_CTX *store, void *unused)
{
    (void)unused;
    X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
    return 0;
}

static bool configure(SSL_CTX *context)
{
    SSL_CTX_set_psk_use_session_callback(context, offer_key);
    SSL_CTX_set_psk_find_session_callback(context, find_key);
    SSL_CTX_set_cert_verify_callback(context, refuse_certificate, NULL);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    /* Frames carry their own length, so a missing close_notify cannot truncate one unnoticed. */
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
    /* The host's openssl.cnf may have set these. */
    SSL_CTX_clear_options(context, SSL_OP_ALLOW_NO_DHE_KEX | SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
    return SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
           SSL_CTX_set_max_proto_version(context, TLS1_3_VERSION) &&
           SSL_CTX_set_ciphersuites(context, suite_name) &&
           SSL_CTX_set1_groups_list(context, "X25519:P-256") && SSL_CTX_set_num_tickets(context, 0);
}

struct tls *tls_new(const struct key_ring *keys)
{
    struct tls *tls = calloc(1, sizeof(*tls));

    if (!tls)
        return NULL;
    tls->keys = *keys;
    tls->context = SSL_CTX_new(TLS_method());
    if (tls->context && SSL_CTX_set_app_data(tls->context, tls) && configure(tls->context))
        return tls;
    tls_free(tls);
    return NULL;
}

void tls_free(struct tls *tls)
{
    if (!tls)
        return;
    SSL_CTX_free(tls->context);
    key_ring_wipe(&tls->keys);
    free(tls);
}

const struct key_ring *tls_keys(const struct tls *tls)
{
    return &tls->keys;
}

void tls_set_keys(struct tls *tls, const struct key_ring *keys)
{
    tls->keys = *keys;
}

static SSL *connection_new(SSL_CTX *context, uint32_t fingerprint)
{
    SSL *ssl = SSL_new(context);

    if (ssl && use_key(ssl, fingerprint))
        return ssl;
    SSL_free(ssl);
    return NULL;
}

SSL *tls_outgoing(struct tls *tls, uint32_t fingerprint)
{
    SSL *ssl = connection_new(tls->context, fingerprint);

    /* Makes refuse_certificate() fatal. A server has no certificate, and asks for none. */
    if (ssl)
        SSL_set_verify(ssl, SSL_VERIFY_PEER, NULL);
    return ssl;
}

/* Plays a ClientHello to a server that has this key, and whose answer goes nowhere. */
static bool hello_fits(SSL_CTX *context, uint32_t fingerprint, const void *hello, int size)
{
    const uint8_t record[] = {SSL3_RT_HANDSHAKE, TLS1_VERSION_MAJOR, TLS1_VERSION_MINOR,
                              (uint8_t)(size >> 8), (uint8_t)size};
    SSL *trial = connection_new(context, fingerprint);
    bool fits = false;

    if (!trial)
        return false;
    SSL_set_bio(trial, BIO_new(BIO_s_mem()), BIO_new(BIO_s_null()));
    if (BIO_write(SSL_get_rbio(trial), record, sizeof(record)) > 0 &&
        BIO_write(SSL_get_rbio(trial), hello, size) > 0)
        fits = SSL_get_error(trial, SSL_accept(trial)) == SSL_ERROR_WANT_READ;
    SSL_free(trial);
    ERR_clear_error();
    return fits;
}

/*
 * Every key goes by the same identity, and OpenSSL takes one key for each. So the keys are tried
 * on the first ClientHello before OpenSSL acts on it. The real handshake still checks the choice.
 */
static void choose_key(int sending, int version, int type, const void *message, size_t size,
                       SSL *ssl, void *unused)
{
    const struct key_ring *keys = &tls_of(ssl)->keys;
    uint32_t index = 0;

    (void)version, (void)unused;
    if (sending || type != SSL3_RT_HANDSHAKE || tls_key_of(ssl) || size > SSL3_RT_MAX_PLAIN_LENGTH)
        return;
    while (index + 1 < keys->count &&
           !hello_fits(SSL_get_SSL_CTX(ssl), keys->at[index].fingerprint, message, (int)size))
        index++;
    use_key(ssl, keys->at[index].fingerprint);
}

SSL *tls_incoming(struct tls *tls)
{
    SSL *ssl = connection_new(tls->context, 0);

    if (ssl)
        SSL_set_msg_callback(ssl, choose_key);
    return ssl;
}

int tls_session_keys(SSL *ssl, struct session_keys *keys)
{
    uint8_t material[2][KEY_BYTES]; /* for datagrams from the TLS client, then from the server */
    bool server = SSL_is_server(ssl);

    if (!SSL_session_reused(ssl))
        return -EKEYREJECTED;
    if (SSL_export_keying_material(ssl, (uint8_t *)material, sizeof(material), exporter_label,
                                   strlen(exporter_label), NULL, 0, 0) != 1)
        return -ENOMEM;
    memcpy(keys->send, material[server], KEY_BYTES);
    memcpy(keys->receive, material[!server], KEY_BYTES);
    explicit_bzero(material, sizeof(material));
    return 0;
}

int tls_error(unsigned long code)
{
    if (ERR_GET_LIB(code) != ERR_LIB_SSL)
        return 0;
    switch (ERR_GET_REASON(code)) {
    case SSL_R_BINDER_DOES_NOT_VERIFY:
    case SSL_R_TLSV1_ALERT_DECRYPT_ERROR:
    case SSL_R_SSLV3_ALERT_ILLEGAL_PARAMETER: /* OpenSSL 3.0's alert for a bad binder */
        return -EKEYREJECTED;
    default:
        return -EPROTO;
    }
}
