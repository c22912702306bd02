/*
 * crowd stay|leave TARGET COUNT [KEY_FILE]
 *
 * Makes COUNT connections to IP:PORT or to a unix socket, over TLS if given the cluster key, and
 * sends its standard input on each. With `leave`, it closes each at once. With `stay`, it prints
 * "connected", and then for each that the server closes: "closed MILLISECONDS HEX TEXT", which are
 * its age and, in two forms, the start of what it received.
 */
#include "common/net/tls.h"
#include "common/settings/key.h"
#include "common/shell.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <err.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    STAY_MAX = 1000,
    LEAVE_MAX = 20000,
};

struct member {
    uint64_t since_ns;
    size_t heard_bytes;
    uint8_t heard[256];
};

static struct member members[STAY_MAX];
static struct pollfd sockets[STAY_MAX];
static uint8_t speech[1 << 16];

static int dial(const char *target)
{
    const char *colon = strchr(target, ':');
    struct sockaddr_un path = {.sun_family = AF_UNIX};
    struct sockaddr_in ip = {.sin_family = AF_INET};
    int fd = socket(colon ? AF_INET : AF_UNIX, SOCK_STREAM, 0);
    char host[INET_ADDRSTRLEN];

    if (colon) {
        snprintf(host, sizeof(host), "%.*s", (int)(colon - target), target);
        ip.sin_port = htons((uint16_t)strtoul(colon + 1, NULL, 10));
        if (inet_pton(AF_INET, host, &ip.sin_addr) != 1)
            errx(2, "%s is not an IPv4 address", host);
    }
    snprintf(path.sun_path, sizeof(path.sun_path), "%s", target);
    if (fd < 0 || (colon ? connect(fd, (struct sockaddr *)&ip, sizeof(ip))
                         : connect(fd, (struct sockaddr *)&path, sizeof(path))) < 0)
        err(1, "cannot connect to %s", target);
    return fd;
}

static struct tls *load_tls(const char *path)
{
    struct key_ring keys;
    struct problem problem;
    struct tls *tls = key_load(path, &keys, &problem) == 0 ? tls_new(&keys) : NULL;

    if (!tls)
        errx(1, "cannot use the key in %s", path);
    return tls;
}

/* A server may hang up before it has heard everything, so a failed send is no error. */
static void speak(int fd, struct tls *tls, size_t size)
{
    if (!tls) {
        send(fd, speech, size, 0);
        return;
    }

    SSL *ssl = tls_outgoing(tls, tls_keys(tls)->at[0].fingerprint);

    if (!ssl || SSL_set_fd(ssl, fd) != 1 || SSL_connect(ssl) != 1)
        errx(1, "the TLS handshake failed");
    SSL_write(ssl, speech, (int)size);
    SSL_free(ssl);
}

static void print_closed(const struct member *member)
{
    printf("closed %" PRIu64 " ", (shell_now() - member->since_ns) / MILLISECOND);
    for (size_t i = 0; i < member->heard_bytes; i++)
        printf("%02x", member->heard[i]);
    putchar(' ');
    for (size_t i = 0; i < member->heard_bytes; i++)
        putchar(isprint(member->heard[i]) ? member->heard[i] : '.');
    putchar('\n');
}

/* Returns false once the server has closed it. */
static bool hear(struct member *member, int fd)
{
    uint8_t bytes[4096];
    ssize_t size = recv(fd, bytes, sizeof(bytes), 0);

    if (size <= 0)
        return false;

    size_t kept = min_u64((size_t)size, sizeof(member->heard) - member->heard_bytes);

    memcpy(member->heard + member->heard_bytes, bytes, kept);
    member->heard_bytes += kept;
    return true;
}

static void await_closing(size_t count)
{
    puts("connected");
    for (size_t open = count; open > 0;) {
        if (poll(sockets, count, -1) < 0)
            err(1, "poll");
        for (size_t i = 0; i < count; i++) {
            if (!sockets[i].revents || hear(&members[i], sockets[i].fd))
                continue;
            print_closed(&members[i]);
            close(sockets[i].fd);
            sockets[i].fd = -1;
            open--;
        }
    }
}

int main(int argc, char **argv)
{
    bool stay = argc > 1 && strcmp(argv[1], "stay") == 0;
    size_t count = argc > 3 ? strtoul(argv[3], NULL, 10) : 0;

    if (count == 0 || count > (stay ? STAY_MAX : LEAVE_MAX) || argc > 5 ||
        (!stay && strcmp(argv[1], "leave") != 0))
        errx(2, "usage: crowd stay|leave TARGET COUNT [KEY_FILE]");

    struct tls *tls = argc == 5 ? load_tls(argv[4]) : NULL;
    size_t size = fread(speech, 1, sizeof(speech), stdin);

    signal(SIGPIPE, SIG_IGN);
    setlinebuf(stdout);
    for (size_t i = 0; i < count; i++) {
        uint64_t now = shell_now();
        int fd = dial(argv[2]);

        speak(fd, tls, size);
        if (stay) {
            members[i].since_ns = now;
            sockets[i] = (struct pollfd){.fd = fd, .events = POLLIN};
        } else {
            close(fd);
        }
    }
    if (stay)
        await_closing(count);
    tls_free(tls);
    return 0;
}
