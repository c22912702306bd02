#include "proto/addr.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

bool addr_same_host(const struct addr *a, const struct addr *b)
{
    return a->family == b->family && memcmp(a->ip, b->ip, sizeof(a->ip)) == 0;
}

bool addr_equal(const struct addr *a, const struct addr *b)
{
    return addr_same_host(a, b) && a->port == b->port;
}

bool addr_is_loopback(const struct addr *addr)
{
    if (addr->family == ADDR_V4)
        return addr->ip[0] == 127;
    return memcmp(addr->ip, &in6addr_loopback, sizeof(addr->ip)) == 0;
}

bool addr_is_wildcard(const struct addr *addr)
{
    return memcmp(addr->ip, &in6addr_any, sizeof(addr->ip)) == 0;
}

struct addr_text addr_format(const struct addr *addr)
{
    bool v6 = addr->family == ADDR_V6;
    char ip[INET6_ADDRSTRLEN] = "";
    struct addr_text out;

    inet_ntop(v6 ? AF_INET6 : AF_INET, addr->ip, ip, sizeof(ip));
    snprintf(out.text, sizeof(out.text), v6 ? "[%s]:%u" : "%s:%u", ip, addr->port);
    return out;
}

bool addr_list_has(const struct addr_list *list, const struct addr *addr)
{
    for (unsigned i = 0; i < list->count; i++)
        if (addr_equal(&list->at[i], addr))
            return true;
    return false;
}

void addr_list_add(struct addr_list *list, const struct addr *addr)
{
    if (list->count < ADDR_LIST_MAX && !addr_list_has(list, addr))
        list->at[list->count++] = *addr;
}
