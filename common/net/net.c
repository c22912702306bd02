#include "common/net/net.h"

#include <arpa/inet.h>
#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DIGITS     "0123456789"
#define NAME_CHARS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-_"
#define SEPARATORS ", \t\r\n"

static bool is_link_local(const struct addr *addr)
{
    if (addr->family == ADDR_V4)
        return addr->ip[0] == 169 && addr->ip[1] == 254;
    return addr->ip[0] == 0xfe && (addr->ip[1] & 0xc0) == 0x80;
}

/* These three return what is wrong, or NULL. */
static const char *parse_port(const char *text, uint16_t *port)
{
    unsigned long number = strtoul(text, NULL, 10);

    if (!*text || text[strspn(text, DIGITS)] || number > UINT16_MAX)
        return "the port must be a number up to 65535";
    *port = (uint16_t)number;
    return NULL;
}

static const char *parse_host(const char *text, size_t size, bool v6, struct endpoint *endpoint)
{
    char *host = endpoint->host;
    struct in6_addr ip;

    if (size == 0)
        return "the host is missing";
    if (size >= sizeof(endpoint->host))
        return "the host name is too long";
    memcpy(host, text, size);
    host[size] = '\0';

    endpoint->numeric = inet_pton(v6 ? AF_INET6 : AF_INET, host, &ip) == 1;
    if (endpoint->numeric)
        return NULL;
    if (v6 && strchr(host, '%'))
        return "link-local addresses are not supported";
    if (v6 || host[strspn(host, NAME_CHARS)])
        return "expected host, host:port or [IPv6 address]:port";
    if (!host[strspn(host, DIGITS ".")])
        return "an IPv4 address is four numbers up to 255";
    return NULL;
}

static const char *parse_endpoint(const char *text, struct endpoint *endpoint)
{
    const char *colon = strchr(text, ':');
    const char *host = text, *rest, *problem;
    bool v6 = text[0] == '[' || colon != strrchr(text, ':');
    size_t size;

    if (text[0] == '[') {
        size = strcspn(++host, "]");
        if (!host[size])
            return "the closing bracket is missing";
        rest = host + size + 1;
    } else {
        size = v6 ? strlen(text) : strcspn(text, ":");
        rest = host + size;
    }
    problem = parse_host(host, size, v6, endpoint);
    if (problem || !*rest)
        return problem;
    return *rest == ':' ? parse_port(rest + 1, &endpoint->port)
                        : "expected :port after the bracket";
}

static int bad_address(const char *text, const char *problem, struct net_error *error)
{
    snprintf(error->text, sizeof(error->text), "bad address '%.100s': %s", text, problem);
    return -EINVAL;
}

int net_parse(const char *text, uint16_t default_port, struct endpoint *endpoint,
              struct net_error *error)
{
    const char *problem;

    *endpoint = (struct endpoint){.port = default_port};
    problem = parse_endpoint(text, endpoint);
    return problem ? bad_address(text, problem, error) : 0;
}

static int add_trader(const char *text, struct endpoint_list *list, struct net_error *error)
{
    struct endpoint endpoint;

    if (net_parse(text, TRADER_PORT, &endpoint, error) < 0)
        return -EINVAL;
    if (endpoint.port == 0)
        return bad_address(text, "a trader's port cannot be 0", error);
    for (unsigned i = 0; i < list->count; i++)
        if (list->at[i].port == endpoint.port && strcasecmp(list->at[i].host, endpoint.host) == 0)
            return 0;
    if (list->count == TRADERS_MAX) {
        snprintf(error->text, sizeof(error->text), "more than %d traders are named", TRADERS_MAX);
        return -EINVAL;
    }
    list->at[list->count++] = endpoint;
    return 0;
}

int net_parse_traders(const char *text, struct endpoint_list *list, struct net_error *error)
{
    list->count = 0;
    for (text += strspn(text, SEPARATORS); *text; text += strspn(text, SEPARATORS)) {
        size_t size = strcspn(text, SEPARATORS);
        char word[sizeof(list->at[0].host) + sizeof("[]:65535")] = "";

        if (size >= sizeof(word))
            return bad_address(text, "the host name is too long", error);
        memcpy(word, text, size);
        if (add_trader(word, list, error) < 0)
            return -EINVAL;
        text += size;
    }
    if (list->count > 0)
        return 0;
    snprintf(error->text, sizeof(error->text), "no trader is named");
    return -EINVAL;
}

void net_traders_add(struct trader_list *list, const struct addr *addr)
{
    for (unsigned i = 0; i < list->count; i++)
        if (addr_equal(&list->at[i], addr))
            return;
    if (list->count < TRADERS_MAX)
        list->at[list->count++] = *addr;
}

int net_resolve_all(const struct endpoint *endpoint, struct trader_list *found,
                    struct net_error *error)
{
    struct addrinfo hints = {
        .ai_socktype = SOCK_STREAM,
        .ai_flags = endpoint->numeric ? AI_NUMERICHOST : 0,
    };
    struct addrinfo *answers;
    int status = getaddrinfo(endpoint->host, NULL, &hints, &answers);

    found->count = 0;
    if (status != 0) {
        snprintf(error->text, sizeof(error->text), "cannot resolve '%s': %s", endpoint->host,
                 status == EAI_SYSTEM ? strerror(errno) : gai_strerror(status));
        return -ENOENT;
    }
    for (const struct addrinfo *answer = answers; answer; answer = answer->ai_next) {
        struct addr addr = net_from_sockaddr(answer->ai_addr);

        addr.port = endpoint->port;
        net_traders_add(found, &addr);
    }
    freeaddrinfo(answers);
    return 0;
}

int net_resolve_listen(const char *text, uint16_t default_port, struct addr *addr,
                       struct net_error *error)
{
    struct endpoint endpoint;
    struct trader_list found = {0};

    if (!text || !*text) {
        *addr = net_any(default_port);
        return 0;
    }
    if (net_parse(text, default_port, &endpoint, error) < 0)
        return -EINVAL;
    if (net_resolve_all(&endpoint, &found, error) < 0)
        return -ENOENT;
    *addr = found.at[0];
    return 0;
}

struct addr net_any(uint16_t port)
{
    int fd = net_bind(&(struct addr){.family = ADDR_V6}, SOCK_DGRAM);

    if (fd < 0)
        return (struct addr){.family = ADDR_V4, .port = port};
    close(fd);
    return (struct addr){.family = ADDR_V6, .port = port};
}

static void add_interfaces(const struct ifaddrs *interfaces, const struct addr *listen,
                           bool loopback, struct addr_list *addrs)
{
    for (const struct ifaddrs *at = interfaces; at; at = at->ifa_next) {
        struct addr addr;

        if (!at->ifa_addr || !(at->ifa_flags & IFF_UP))
            continue;
        addr = net_from_sockaddr(at->ifa_addr);
        addr.port = listen->port;
        if (addr.family == ADDR_NONE || is_link_local(&addr) || addr_is_loopback(&addr) != loopback)
            continue;
        if (listen->family == ADDR_V6 || addr.family == ADDR_V4)
            addr_list_add(addrs, &addr);
    }
}

int net_host_addrs(const struct addr *listen, struct addr_list *addrs)
{
    struct ifaddrs *interfaces;

    *addrs = (struct addr_list){0};
    if (!addr_is_wildcard(listen)) {
        addr_list_add(addrs, listen);
        return 0;
    }
    if (getifaddrs(&interfaces) < 0)
        return -errno;
    add_interfaces(interfaces, listen, false, addrs);
    add_interfaces(interfaces, listen, true, addrs);
    freeifaddrs(interfaces);
    return 0;
}

socklen_t net_to_sockaddr(const struct addr *addr, bool mapped, union net_sockaddr *to)
{
    uint8_t *ip = to->v6.sin6_addr.s6_addr;

    if (addr->family == ADDR_V4 && !mapped) {
        to->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(addr->port)};
        memcpy(&to->v4.sin_addr, addr->ip, 4);
        return sizeof(to->v4);
    }
    to->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(addr->port)};
    if (addr->family == ADDR_V4) {
        ip[10] = ip[11] = 0xff;
        memcpy(ip + 12, addr->ip, 4);
    } else {
        memcpy(ip, addr->ip, 16);
    }
    return sizeof(to->v6);
}

struct addr net_from_sockaddr(const struct sockaddr *from)
{
    struct addr addr = {0};

    if (from->sa_family == AF_INET) {
        const struct sockaddr_in *v4 = (const void *)from;

        addr.family = ADDR_V4;
        addr.port = ntohs(v4->sin_port);
        memcpy(addr.ip, &v4->sin_addr, 4);
    } else if (from->sa_family == AF_INET6) {
        const struct sockaddr_in6 *v6 = (const void *)from;
        size_t skip = IN6_IS_ADDR_V4MAPPED(&v6->sin6_addr) ? 12 : 0;

        addr.family = skip ? ADDR_V4 : ADDR_V6;
        addr.port = ntohs(v6->sin6_port);
        memcpy(addr.ip, v6->sin6_addr.s6_addr + skip, 16 - skip);
    }
    return addr;
}

struct addr net_local_addr(int fd)
{
    union net_sockaddr name = {.v6 = {0}};
    socklen_t size = sizeof(name);

    if (getsockname(fd, &name.any, &size) < 0)
        return (struct addr){0};
    return net_from_sockaddr(&name.any);
}

int net_set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) < 0 ? -errno : 0;
}

int net_bind(const struct addr *addr, int type)
{
    union net_sockaddr name;
    socklen_t size = net_to_sockaddr(addr, false, &name);
    int fd = socket(name.any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error;

    if (fd < 0)
        return -errno;
    if (addr->family == ADDR_V6)
        net_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    /* For TCP this only skips TIME_WAIT. For UDP it would let two daemons share a port. */
    if (type == SOCK_STREAM)
        net_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    if (bind(fd, &name.any, size) == 0)
        return fd;
    error = -errno;
    close(fd);
    return error;
}
