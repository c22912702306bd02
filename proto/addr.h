/* An IP address and port as a plain value, free of the socket API. */
#pragma once

#include "base/base.h"

enum addr_family {
    ADDR_NONE = 0,
    ADDR_V4 = 4,
    ADDR_V6 = 6,
};

enum {
    ADDR_LIST_MAX = 8,
};

/* IPv4 fills the first four bytes of `ip` and leaves the rest zero. It is never v6-mapped. */
struct addr {
    uint8_t ip[16];
    uint16_t port;
    uint8_t family;
};

/* The addresses of one host, the likeliest to work first. */
struct addr_list {
    struct addr at[ADDR_LIST_MAX];
    uint8_t count;
};

/* The ends of a datagram. A `local` of ADDR_NONE lets the kernel choose the source. */
struct path {
    struct addr peer, local;
};

struct addr_text {
    char text[56];
};

bool addr_same_host(const struct addr *a, const struct addr *b);
bool addr_equal(const struct addr *a, const struct addr *b);
bool addr_is_loopback(const struct addr *addr);
bool addr_is_wildcard(const struct addr *addr);

/* "192.0.2.1:7440" or "[2001:db8::1]:7440". Use as `addr_format(addr).text`. */
struct addr_text addr_format(const struct addr *addr);

bool addr_list_has(const struct addr_list *list, const struct addr *addr);
/* Appends `addr`, unless the list has it or is full. */
void addr_list_add(struct addr_list *list, const struct addr *addr);
