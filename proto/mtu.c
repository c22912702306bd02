#include "proto/mtu.h"

#define INTERVAL_MIN (100 * MILLISECOND)
#define INTERVAL_MAX (60 * SECOND)

/* Common tunnels, Ethernet, and common jumbo frames. Others use the next size down. */
static const uint16_t likely_mtus[] = {1380, 1420, 1450, 1500, 4000, 8000, 8896, 9000};

void mtu_probe(struct mtu_search *search, struct link *link, uint64_t now)
{
    unsigned overhead = link->path.peer.family == ADDR_V4 ? 28 : 48;

    if (now < search->next_ns)
        return;
    for (size_t i = 0; i < ARRAY_LEN(likely_mtus); i++) {
        struct record ping = {.type = RECORD_PING,
                              .probe_bytes = (uint16_t)(likely_mtus[i] - overhead)};

        if (ping.probe_bytes > link->datagram_bytes)
            link_probe(link, &ping);
    }
    search->interval_ns = min_u64(max_u64(4 * search->interval_ns, INTERVAL_MIN), INTERVAL_MAX);
    search->next_ns = now + search->interval_ns;
}

void mtu_confirm(struct link *link, uint16_t probe_bytes)
{
    if (probe_bytes > link->datagram_bytes && probe_bytes <= RPP_DATAGRAM_MAX)
        link->datagram_bytes = probe_bytes;
}

void mtu_doubt(struct mtu_search *search, struct link *link, uint64_t now)
{
    link->datagram_bytes = RPP_DATAGRAM_BASE;
    search->interval_ns = 0;
    search->next_ns = min_u64(search->next_ns, now + INTERVAL_MIN);
}
