/* Addresses as people write them and as the socket API wants them. Nothing here logs. */
#pragma once

#include "proto/core.h"

#include <netinet/in.h>

/* Why a call failed, naming the text at fault. */
struct net_error {
    char text[400];
};

/* A host and port whose syntax is good, not yet resolved. */
struct endpoint {
    char host[254];
    uint16_t port;
    bool numeric; /* so resolving it asks nobody */
};

struct endpoint_list {
    struct endpoint at[TRADERS_MAX];
    unsigned count;
};

/* Reads `host`, `host:port`, `[v6]`, `[v6]:port` or a bare IPv6 address. Returns 0 or -EINVAL. */
int net_parse(const char *text, uint16_t default_port, struct endpoint *endpoint,
              struct net_error *error);

/* Reads one or more traders, separated by commas or white space. Returns 0 or -EINVAL. */
int net_parse_traders(const char *text, struct endpoint_list *list, struct net_error *error);

/* Finds every address of `endpoint`, and may wait for DNS. Returns 0 or -ENOENT. */
int net_resolve_all(const struct endpoint *endpoint, struct trader_list *found,
                    struct net_error *error);

/*
 * Turns a `listen` setting into one address, and may wait for DNS. NULL or "" stands for
 * net_any(). Returns 0, -EINVAL for bad syntax, or -ENOENT.
 */
int net_resolve_listen(const char *text, uint16_t default_port, struct addr *addr,
                       struct net_error *error);

/* Appends `addr`, unless the list has it or is full. */
void net_traders_add(struct trader_list *list, const struct addr *addr);

/* All of this host's addresses: `::`, which takes IPv4 too, or 0.0.0.0 on a host without IPv6. */
struct addr net_any(uint16_t port);

/*
 * The addresses at which a socket bound to `listen` can be reached: itself, or for a wildcard
 * those of the interfaces that are up, without link-local ones, loopback last. Allocates.
 * Returns 0 or -errno.
 */
int net_host_addrs(const struct addr *listen, struct addr_list *addrs);

union net_sockaddr {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

/* Returns the length. With `mapped`, IPv4 takes the form that a dual-stack socket needs. */
socklen_t net_to_sockaddr(const struct addr *addr, bool mapped, union net_sockaddr *to);

/* Unmaps a v4-mapped address. Other families than IP give ADDR_NONE. */
struct addr net_from_sockaddr(const struct sockaddr *from);

/* The address that socket `fd` is bound to, or ADDR_NONE. */
struct addr net_local_addr(int fd);

/* Returns a nonblocking socket of `type` bound to `addr`, or -errno. `::` is dual-stack. */
int net_bind(const struct addr *addr, int type);

/* setsockopt() for an int. Returns 0 or -errno. */
int net_set_option(int fd, int level, int name, int value);
