/* The faults of the mixed history, and what they need to know of it. */
#pragma once

#include "tests/sim/recall.h"

enum {
    CLIENTS_MAX = 3,
    FAULTS_PER_ROUND = 4,
};

struct history {
    struct sim *sim;
    bool cached;
    struct node *clients[CLIENTS_MAX];
    unsigned client_count;
    struct recall orders[FAULTS_PER_ROUND];
    unsigned order_count;
    uint64_t device_bytes; /* over all clients */
    uint32_t fault_kinds;  /* a bit for each that this history has */
    unsigned kill_percent; /* of faults, that also kill a client */
    bool restores;         /* it rolls clients back, or clones them */
    bool elastic;          /* most of its clients are */
    bool had_clone;
    struct node *clone;
    uint64_t crashed; /* a bit for each node that ever has */
};

struct node *any_client(struct history *history);

/* Some faults hide the bugs that others would show, so each history has only a few kinds. */
void faults_choose(struct history *history);
/* Starts one more, of those kinds. A round has FAULTS_PER_ROUND at most. */
void faults_strike(struct history *history);
/* Ends them all, and starts every daemon that is down. */
void faults_end(struct history *history);
