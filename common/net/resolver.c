#include "common/net/resolver.h"

#include "common/os/log.h"
#include "common/os/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    REFRESH_MS = 60 * 1000,
    FIRST_RETRY_MS = 1000,
    LAST_RETRY_MS = 8 * 1000,
    STACK_BYTES = 256 * 1024, /* name service modules are not frugal */
};

struct name {
    struct endpoint endpoint;
    struct trader_list found; /* the last good answer */
    bool failing;
};

/* Belongs to the thread. It shares only a socket pair with the loop, so there is nothing to join.
 */
struct resolver {
    int fd;
    bool has_sent;
    struct trader_list sent;
    unsigned count;
    struct name names[];
};

static void name_refresh(struct name *name)
{
    struct trader_list found;
    struct net_error error;
    bool failing = net_resolve_all(&name->endpoint, &found, &error) < 0;

    if (!failing)
        name->found = found;
    if (failing && !name->failing)
        log_error("trader: %s", error.text);
    if (!failing && name->failing)
        log_info("trader: '%s' resolves now", name->endpoint.host);
    name->failing = failing;
}

/* Order is ignored, since DNS servers rotate their answers. */
static bool same_traders(const struct trader_list *a, const struct trader_list *b)
{
    unsigned shared = 0;

    for (unsigned i = 0; i < a->count; i++)
        for (unsigned j = 0; j < b->count; j++)
            shared += addr_equal(&a->at[i], &b->at[j]);
    return shared == a->count && shared == b->count;
}

/* Returns whether every name resolved. */
static bool resolver_refresh(struct resolver *resolver)
{
    struct trader_list all = {0};
    bool complete = true;

    for (unsigned i = 0; i < resolver->count; i++) {
        struct name *name = &resolver->names[i];

        name_refresh(name);
        complete = complete && !name->failing;
        for (unsigned j = 0; j < name->found.count; j++)
            net_traders_add(&all, &name->found.at[j]);
    }
    if (resolver->has_sent && same_traders(&all, &resolver->sent))
        return complete;
    if (send(resolver->fd, &all, sizeof(all), MSG_NOSIGNAL) < 0)
        return false;
    resolver->sent = all;
    resolver->has_sent = true;
    return complete;
}

static void resolver_free(struct resolver *resolver)
{
    close(resolver->fd);
    free(resolver);
}

static void *resolver_main(void *argument)
{
    struct resolver *resolver = argument;
    struct pollfd hangup = {.fd = resolver->fd, .events = POLLIN};
    int retry_ms = FIRST_RETRY_MS, wait_ms;

    do {
        if (resolver_refresh(resolver)) {
            wait_ms = REFRESH_MS;
            retry_ms = FIRST_RETRY_MS;
        } else {
            wait_ms = retry_ms;
            retry_ms = retry_ms < LAST_RETRY_MS ? 2 * retry_ms : LAST_RETRY_MS;
        }
    } while (poll(&hangup, 1, wait_ms) <= 0);
    resolver_free(resolver);
    return NULL;
}

/* Takes over `fd`. */
static int resolver_launch(const struct endpoint_list *traders, int fd)
{
    struct resolver *resolver = calloc(1, sizeof(*resolver) + traders->count * sizeof(struct name));
    bool numeric = true;
    int error;

    if (!resolver) {
        close(fd);
        return -ENOMEM;
    }
    resolver->fd = fd;
    resolver->count = traders->count;
    for (unsigned i = 0; i < traders->count; i++) {
        resolver->names[i].endpoint = traders->at[i];
        numeric = numeric && traders->at[i].numeric;
    }
    if (numeric)
        error = resolver_refresh(resolver) ? 0 : -ENOMEM;
    else
        error = thread_start_background(resolver_main, resolver, STACK_BYTES);
    if (numeric || error)
        resolver_free(resolver);
    return error;
}

int resolver_start(const struct endpoint_list *traders)
{
    int ends[2], error;

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    error = resolver_launch(traders, ends[1]);
    if (error == 0)
        return ends[0];
    close(ends[0]);
    return error;
}

int resolver_read(int fd, struct trader_list *list)
{
    ssize_t size = recv(fd, list, sizeof(*list), 0);

    if (size == (ssize_t)sizeof(*list))
        return 0;
    return size < 0 && errno == EAGAIN ? -EAGAIN : -EPIPE;
}
