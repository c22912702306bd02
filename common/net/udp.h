/*
 * A nonblocking UDP socket that moves a batch of datagrams in one system call, and never lets IP
 * fragment. Nothing here allocates.
 */
#pragma once

#include "common/net/net.h"

enum {
    UDP_BUFFER_BYTES = 2 * 1024 * 1024, /* asked of the kernel, each way */
    UDP_INBOX_PACKETS = 16,
    UDP_PACKET_BYTES = 64 * 1024, /* GRO joins datagrams into packets of up to this size */
};

struct udp {
    int fd; /* -1 when closed */
    struct addr bound;
    bool gso;
};

/* Room for a packet's addresses and segment size. */
struct udp_ancillary {
    _Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) +
                                        CMSG_SPACE(sizeof(int))];
};

/* Where udp_receive() puts a batch. Sockets on one thread may share it. */
struct udp_inbox {
    struct mmsghdr headers[UDP_INBOX_PACKETS];
    struct iovec vectors[UDP_INBOX_PACKETS];
    union net_sockaddr peers[UDP_INBOX_PACKETS];
    struct udp_ancillary ancillary[UDP_INBOX_PACKETS];
    uint8_t packets[UDP_INBOX_PACKETS][UDP_PACKET_BYTES];
    struct addr bound;
    unsigned count, next; /* packets received, and the first that udp_next() has not begun */
    /* What is left of the current packet. */
    struct path path;
    const uint8_t *rest;
    size_t rest_bytes, segment_bytes;
};

struct udp_datagram {
    const struct path *path; /* both borrowed from the inbox, until the next call on it */
    const uint8_t *bytes;
    size_t size;
};

/* Binds to `addr`, where `::` is dual-stack and port 0 is any. Returns 0 or -errno. */
int udp_open(struct udp *udp, const struct addr *addr);
void udp_close(struct udp *udp);

/* Logs a warning, with the cure, if the kernel has granted less than UDP_BUFFER_BYTES. */
void udp_check_buffers(const struct udp *udp);

/* Whether the socket is open and can send to the family of `peer`. */
bool udp_reaches(const struct udp *udp, const struct addr *peer);

/*
 * Sends `size` bytes as datagrams of `segment` bytes; the last may be shorter. What cannot be
 * sent at once, or is too large for the link, is dropped in silence, as the network would.
 */
void udp_send(struct udp *udp, const struct path *path, const uint8_t *bytes, size_t size,
              size_t segment);

/* Replaces the inbox's contents with one batch, and returns false if that is empty. */
bool udp_receive(const struct udp *udp, struct udp_inbox *inbox);

/* Takes the next datagram of the batch, if there is one. Empty datagrams are skipped. */
bool udp_next(struct udp_inbox *inbox, struct udp_datagram *datagram);
