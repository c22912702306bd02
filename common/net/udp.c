#include "common/net/udp.h"

#include "base/units.h"
#include "common/os/log.h"

#include <errno.h>
#include <netinet/udp.h>
#include <string.h>
#include <unistd.h>

static void enlarge_buffer(int fd, int forced_option, int capped_option)
{
    if (net_set_option(fd, SOL_SOCKET, forced_option, UDP_BUFFER_BYTES) < 0)
        net_set_option(fd, SOL_SOCKET, capped_option, UDP_BUFFER_BYTES);
}

/*
 * PMTUDISC_PROBE sets DF but ignores the kernel's idea of the path MTU, which unauthenticated ICMP
 * can lower. The core finds the MTU itself. A dual-stack socket needs the setting for each family.
 */
static int set_ip_options(int fd, bool v6)
{
    int error = net_set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);

    if (!error && v6)
        error = net_set_option(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE);
    if (!error && v6)
        error = net_set_option(fd, IPPROTO_IPV6, IPV6_DONTFRAG, 1);
    if (error)
        return error;
    return v6 ? net_set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1)
              : net_set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
}

int udp_open(struct udp *udp, const struct addr *addr)
{
    int fd = net_bind(addr, SOCK_DGRAM);
    int error = fd < 0 ? fd : set_ip_options(fd, addr->family == ADDR_V6);

    *udp = (struct udp){.fd = fd < 0 ? -1 : fd};
    if (error) {
        udp_close(udp);
        return error;
    }
    udp->bound = net_local_addr(fd);
    udp->gso = net_set_option(fd, IPPROTO_UDP, UDP_SEGMENT, 0) == 0;
    net_set_option(fd, IPPROTO_UDP, UDP_GRO, 1);
    enlarge_buffer(fd, SO_RCVBUFFORCE, SO_RCVBUF);
    enlarge_buffer(fd, SO_SNDBUFFORCE, SO_SNDBUF);
    return 0;
}

/* The kernel reports twice what it has granted, since it adds as much for its own overhead. */
static uint64_t granted_bytes(int fd, int option)
{
    int doubled = 0;

    getsockopt(fd, SOL_SOCKET, option, &doubled, &(socklen_t){sizeof(doubled)});
    return (uint64_t)doubled / 2;
}

void udp_check_buffers(const struct udp *udp)
{
    uint64_t least_bytes =
        min_u64(granted_bytes(udp->fd, SO_RCVBUF), granted_bytes(udp->fd, SO_SNDBUF));

    if (least_bytes < UDP_BUFFER_BYTES)
        log_warning("the kernel limits a socket buffer to %s of the %s asked for, so bursts of "
                    "pages may be dropped; grant CAP_NET_ADMIN, or run 'sysctl "
                    "net.core.rmem_max=%d net.core.wmem_max=%d'",
                    size_format(least_bytes).text, size_format(UDP_BUFFER_BYTES).text,
                    UDP_BUFFER_BYTES, UDP_BUFFER_BYTES);
}

void udp_close(struct udp *udp)
{
    if (udp->fd >= 0)
        close(udp->fd);
    *udp = (struct udp){.fd = -1};
}

bool udp_reaches(const struct udp *udp, const struct addr *peer)
{
    if (udp->fd < 0 || peer->family == ADDR_NONE)
        return false;
    return peer->family == udp->bound.family ||
           (udp->bound.family == ADDR_V6 && addr_is_wildcard(&udp->bound));
}

static void add_ancillary(struct msghdr *header, int level, int type, const void *data, size_t size)
{
    struct cmsghdr *item = (void *)((char *)header->msg_control + header->msg_controllen);

    item->cmsg_level = level;
    item->cmsg_type = type;
    item->cmsg_len = CMSG_LEN(size);
    memcpy(CMSG_DATA(item), data, size);
    header->msg_controllen += CMSG_SPACE(size);
}

static void add_source(struct msghdr *header, const struct addr *source)
{
    if (source->family == ADDR_V4) {
        struct in_pktinfo info = {0};

        memcpy(&info.ipi_spec_dst, source->ip, sizeof(info.ipi_spec_dst));
        add_ancillary(header, IPPROTO_IP, IP_PKTINFO, &info, sizeof(info));
    } else {
        struct in6_pktinfo info = {0};

        memcpy(&info.ipi6_addr, source->ip, sizeof(info.ipi6_addr));
        add_ancillary(header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof(info));
    }
}

/* `header` is a copy, so the segment size that this adds does not stay in it. */
static int send_segmented(int fd, struct msghdr header, struct iovec batch, size_t segment)
{
    uint16_t segment_bytes = (uint16_t)segment;

    header.msg_iov = &batch;
    if (batch.iov_len > segment)
        add_ancillary(&header, IPPROTO_UDP, UDP_SEGMENT, &segment_bytes, sizeof(segment_bytes));
    return sendmsg(fd, &header, 0) < 0 ? -errno : 0;
}

/* Returns whether every datagram went. */
static bool send_separately(int fd, const struct msghdr *header, struct iovec batch, size_t segment)
{
    struct mmsghdr headers[RPP_BATCH_DATAGRAMS];
    struct iovec vectors[RPP_BATCH_DATAGRAMS];
    unsigned count = 0;
    int sent;

    for (size_t at = 0; at < batch.iov_len; at += segment, count++) {
        vectors[count].iov_base = (char *)batch.iov_base + at;
        vectors[count].iov_len = min_u64(segment, batch.iov_len - at);
        headers[count].msg_hdr = *header;
        headers[count].msg_hdr.msg_iov = &vectors[count];
    }
    sent = sendmmsg(fd, headers, count, 0);
    /* Only the last datagram can be short enough to fit where the first did not. */
    if (sent < 0 && errno == EMSGSIZE && batch.iov_len % segment != 0)
        sendmmsg(fd, &headers[count - 1], 1, 0);
    return sent == (int)count;
}

static void send_batch(struct udp *udp, const struct msghdr *header, struct iovec batch,
                       size_t segment)
{
    int error;

    if (batch.iov_len <= segment) {
        send_segmented(udp->fd, *header, batch, segment);
        return;
    }
    error = udp->gso ? send_segmented(udp->fd, *header, batch, segment) : -EIO;
    if (error != -EIO && error != -EINVAL && error != -EMSGSIZE)
        return;
    /* EINVAL may mean "no GSO" or "too large". Sending the datagrams singly tells which. */
    if (send_separately(udp->fd, header, batch, segment) || error == -EIO)
        udp->gso = false;
}

void udp_send(struct udp *udp, const struct path *path, const uint8_t *bytes, size_t size,
              size_t segment)
{
    struct udp_ancillary ancillary = {0};
    union net_sockaddr peer;
    struct msghdr header = {.msg_name = &peer, .msg_iovlen = 1, .msg_control = ancillary.bytes};
    size_t batch_bytes;

    segment = min_u64(segment, size);
    if (segment == 0 || segment > RPP_BATCH_BYTES)
        return;
    header.msg_namelen = net_to_sockaddr(&path->peer, udp->bound.family == ADDR_V6, &peer);
    if (path->local.family == path->peer.family && addr_is_wildcard(&udp->bound))
        add_source(&header, &path->local);

    batch_bytes = RPP_BATCH_DATAGRAMS * segment;
    if (min_u64(batch_bytes, size) > RPP_BATCH_BYTES)
        batch_bytes = RPP_BATCH_BYTES / segment * segment;
    for (size_t at = 0; at < size; at += batch_bytes) {
        struct iovec batch = {(void *)(bytes + at), min_u64(batch_bytes, size - at)};

        send_batch(udp, &header, batch, segment);
    }
}

bool udp_receive(const struct udp *udp, struct udp_inbox *inbox)
{
    int count;

    for (unsigned i = 0; i < UDP_INBOX_PACKETS; i++) {
        inbox->vectors[i] = (struct iovec){inbox->packets[i], UDP_PACKET_BYTES};
        inbox->headers[i].msg_hdr = (struct msghdr){
            .msg_name = &inbox->peers[i],
            .msg_namelen = sizeof(inbox->peers[i]),
            .msg_iov = &inbox->vectors[i],
            .msg_iovlen = 1,
            .msg_control = inbox->ancillary[i].bytes,
            .msg_controllen = sizeof(inbox->ancillary[i].bytes),
        };
    }
    count = recvmmsg(udp->fd, inbox->headers, UDP_INBOX_PACKETS, 0, NULL);
    inbox->count = count < 0 ? 0 : (unsigned)count;
    inbox->next = 0;
    inbox->rest_bytes = 0;
    inbox->bound = udp->bound;
    return count > 0;
}

static void read_ancillary(struct udp_inbox *inbox, const struct cmsghdr *item)
{
    if (item->cmsg_level == IPPROTO_UDP && item->cmsg_type == UDP_GRO) {
        int segment_bytes;

        memcpy(&segment_bytes, CMSG_DATA(item), sizeof(segment_bytes));
        if (segment_bytes > 0)
            inbox->segment_bytes = (size_t)segment_bytes;
    } else if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_PKTINFO) {
        struct in_pktinfo info;

        memcpy(&info, CMSG_DATA(item), sizeof(info));
        memcpy(inbox->path.local.ip, &info.ipi_addr, sizeof(info.ipi_addr));
    } else if (item->cmsg_level == IPPROTO_IPV6 && item->cmsg_type == IPV6_PKTINFO) {
        union net_sockaddr local = {.v6.sin6_family = AF_INET6};
        struct in6_pktinfo info;

        memcpy(&info, CMSG_DATA(item), sizeof(info));
        local.v6.sin6_addr = info.ipi6_addr;
        local.v6.sin6_port = htons(inbox->bound.port);
        inbox->path.local = net_from_sockaddr(&local.any);
    }
}

static void begin_packet(struct udp_inbox *inbox, unsigned index)
{
    struct msghdr *header = &inbox->headers[index].msg_hdr;

    inbox->rest = inbox->packets[index];
    inbox->rest_bytes = header->msg_flags & MSG_TRUNC ? 0 : inbox->headers[index].msg_len;
    inbox->segment_bytes = inbox->rest_bytes;
    inbox->path.peer = net_from_sockaddr(&inbox->peers[index].any);
    inbox->path.local = inbox->bound;
    for (struct cmsghdr *item = CMSG_FIRSTHDR(header); item; item = CMSG_NXTHDR(header, item))
        read_ancillary(inbox, item);
}

bool udp_next(struct udp_inbox *inbox, struct udp_datagram *datagram)
{
    while (inbox->rest_bytes == 0) {
        if (inbox->next == inbox->count)
            return false;
        begin_packet(inbox, inbox->next++);
    }
    datagram->path = &inbox->path;
    datagram->bytes = inbox->rest;
    datagram->size = min_u64(inbox->segment_bytes, inbox->rest_bytes);
    inbox->rest += datagram->size;
    inbox->rest_bytes -= datagram->size;
    return true;
}
