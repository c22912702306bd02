/*
 * Finds the largest datagram that a path carries both ways, by probing (as RFC 8899 does), since
 * ICMP is often filtered and a switch that drops jumbo frames sends none.
 */
#pragma once

#include "proto/link.h"

struct mtu_search {
    uint64_t next_ns, interval_ns;
};

/* Probes every likely size above the present one, if that is due. */
void mtu_probe(struct mtu_search *search, struct link *link, uint64_t now);

/* A PONG of `probe_bytes` has come back. */
void mtu_confirm(struct link *link, uint16_t probe_bytes);

/* A request keeps failing: fall back to the size that always fits, and search again soon. */
void mtu_doubt(struct mtu_search *search, struct link *link, uint64_t now);
