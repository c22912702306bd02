/* Random faults that lose no lender's memory, and so excuse no I/O error. */
#pragma once

#include "tests/sim/sim.h"

/* Draws new weather: loss of up to 30%, duplication, reordering, delay and corruption. */
void chaos_shake_network(struct sim *sim);

/* Resets the connections of a random node. */
void chaos_reset(struct sim *sim);

/* Freezes a random node or cuts it off in some way, runs for up to `limit_ns`, and undoes it. */
void chaos_outage(struct sim *sim, uint64_t limit_ns);

/* Kills the daemon or powers off its host. */
void chaos_crash(struct node *node);

/* Kills or powers off a random trader, runs for up to `limit_ns`, and starts it again. */
void chaos_restart_trader(struct sim *sim, uint64_t limit_ns);

/* The sim must have a node of that kind. */
struct node *chaos_node(struct sim *sim, enum node_kind kind);

/* A time up to `limit_ns`, as likely to be of one order of magnitude as of the next. */
uint64_t chaos_time(struct sim *sim, uint64_t limit_ns);

/* From 1280 to 9000, favouring the common ones. */
unsigned chaos_mtu(struct sim *sim);
