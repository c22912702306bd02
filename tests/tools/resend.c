/*
 * resend SEED < PCAP: send each UDP datagram in a capture of a test's own link again: whole, cut
 * short, with a bit flipped, and with a made-up body. Each goes out once from its original port
 * and once from a new one. Prints how many were sent, and how many replies the new port got.
 */
#include <arpa/inet.h>
#include <err.h>
#include <netinet/ip.h>
#include <netinet/udp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "proto/wire.h"

enum {
    PCAP_HEADER_BYTES = 24,
    ETHERNET_BYTES = 14,
    FRAME_MAX_BYTES = 9100,
    QUIET_MS = 300,
};

struct sender {
    int raw, plain;
    struct sockaddr_in to;
    struct udphdr header;
    unsigned long sent;
};

static void send_twice(struct sender *sender, const uint8_t *payload, size_t size)
{
    uint8_t packet[FRAME_MAX_BYTES];
    size_t packet_bytes = sizeof sender->header + size;
    sender->header.len = htons((uint16_t)packet_bytes);
    sender->header.check = 0;
    memcpy(packet, &sender->header, sizeof sender->header);
    memcpy(packet + sizeof sender->header, payload, size);

    const struct sockaddr *to = (const struct sockaddr *)&sender->to;
    if (sendto(sender->raw, packet, packet_bytes, 0, to, sizeof sender->to) < 0 ||
        sendto(sender->plain, payload, size, 0, to, sizeof sender->to) < 0)
        err(1, "send");
    sender->sent += 2;
    usleep(100); /* a datagram that overflows the receiver's buffer tests nothing */
}

static void send_variants(struct sender *sender, uint8_t *payload, size_t size)
{
    send_twice(sender, payload, size);
    send_twice(sender, payload, size - 1);
    send_twice(sender, payload, (size_t)lrand48() % size);
    send_twice(sender, payload, (size_t)lrand48() % RPP_HEADER_BYTES);
    payload[(size_t)lrand48() % size] ^= (uint8_t)(1 << lrand48() % 8);
    send_twice(sender, payload, size);
    /* Keeping only the start of the header gives some a live session and an unused number. */
    for (size_t i = (size_t)lrand48() % RPP_HEADER_BYTES; i < size; i++)
        payload[i] = (uint8_t)lrand48();
    send_twice(sender, payload, size);
}

static void resend_frame(struct sender *sender, uint8_t *frame, size_t size)
{
    struct iphdr ip;
    size_t headers = ETHERNET_BYTES + sizeof ip + sizeof sender->header;
    if (size < headers + RPP_HEADER_BYTES)
        errx(1, "a frame is too short for RPP");
    memcpy(&ip, frame + ETHERNET_BYTES, sizeof ip);
    memcpy(&sender->header, frame + ETHERNET_BYTES + sizeof ip, sizeof sender->header);
    if (ip.version != 4 || ip.protocol != IPPROTO_UDP || ntohl(ip.daddr) >> 8 != 0xc00002)
        errx(1, "a frame is not UDP to the test network, 192.0.2.0/24");
    sender->to = (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = sender->header.dest, .sin_addr.s_addr = ip.daddr};
    send_variants(sender, frame + headers, size - headers);
}

static unsigned long count_replies(int fd)
{
    unsigned long replies = 0;
    struct pollfd readable = {.fd = fd, .events = POLLIN};
    while (poll(&readable, 1, QUIET_MS) > 0 && recv(fd, NULL, 0, 0) >= 0)
        replies++;
    return replies;
}

int main(int argc, char **argv)
{
    if (argc != 2)
        errx(2, "usage: resend SEED < PCAP");
    srand48(strtol(argv[1], NULL, 10));
    struct sender sender = {.raw = socket(AF_INET, SOCK_RAW, IPPROTO_UDP),
                            .plain = socket(AF_INET, SOCK_DGRAM, 0)};
    if (sender.raw < 0 || sender.plain < 0)
        err(1, "socket");

    uint8_t frame[FRAME_MAX_BYTES];
    struct {
        uint32_t seconds, microseconds, captured_bytes, original_bytes;
    } entry;
    if (fread(frame, PCAP_HEADER_BYTES, 1, stdin) != 1)
        errx(1, "the input is not a capture");
    while (fread(&entry, sizeof entry, 1, stdin) == 1) {
        if (entry.original_bytes > sizeof frame || entry.captured_bytes != entry.original_bytes ||
            fread(frame, entry.captured_bytes, 1, stdin) != 1)
            errx(1, "a frame is cut short");
        resend_frame(&sender, frame, entry.captured_bytes);
    }
    printf("%lu %lu\n", sender.sent, count_replies(sender.plain));
    return 0;
}
