/*
 * A seeded simulator. It runs the real cores of all three daemons in one process, on a virtual
 * clock, one event at a time, and checks its invariants after each. The sim owns every node.
 * Nothing here returns an error: a broken invariant fails the test and prints the seed.
 *
 *   SIM_SEED=n     runs that seed alone (with SIM_SEEDS, starts from it)
 *   SIM_SEEDS=n    runs n seeds of every scenario
 *   SIM_ONLY=glob  runs only the scenarios whose names match
 *   SIM_VERBOSE=1  prints the daemons' logs and the faults; 2 adds every message and record
 */
#pragma once

#include "rpclient/admin/report.h"
#include "rpsrvd/core/lender.h"
#include "rpsrvd/store/arena.h"
#include "tests/sim/rng.h"
#include "trader/trader.h"

enum {
    SIM_NODES_MAX = 64,
    SIM_RECORD_TYPES = 32,
    LARGE_DATAGRAM_BYTES = 1000,
};

enum node_kind {
    NODE_TRADER,
    NODE_LENDER,
    NODE_CLIENT,
};

enum node_state {
    NODE_DOWN, /* the host answers, but no daemon listens */
    NODE_OFF,  /* the host is silent */
    NODE_RUNNING,
    NODE_FROZEN,
};

enum cut {
    CUT_NONE,
    CUT_LARGE, /* datagrams of over LARGE_DATAGRAM_BYTES */
    CUT_UDP,
    CUT_ALL,
};

/* What room.c last saw of a node. */
struct room_record {
    uint64_t leased_bytes;
    uint64_t upset_ns; /* when it last had a fault that may keep any client from room */
    uint64_t write_errors, roomless_writes, sampled_ns;
    uint64_t lacked_ns[SIM_NODES_MAX]; /* when each lender last had no room for this client */
};

/* A host with one daemon. A test may change the settings before node_start(). */
struct node {
    struct sim *sim;
    unsigned index;
    enum node_kind kind;
    enum node_state state;
    char name[NAME_BYTES];
    struct addr addr;
    uint64_t seat;        /* changes with each boot */
    unsigned cluster_key; /* nodes connect only if theirs are equal */

    struct client_config client_config;
    struct lender_config lender_config;
    uint64_t total_bytes; /* the host's RAM */
    uint64_t used_bytes;  /* what the host's other programs take of it */
    unsigned spare_cpu_percent;
    uint64_t read_cost_ns; /* how long serving one read keeps a lender busy */
    bool may_lose_leases;  /* excuses a lender that drops a lease which this client counts on */
    bool whole_only;       /* this lender does not say that it has elastic leases */
    bool hurried;          /* patience.c checks this client's requests */

    struct trader *trader; /* one of these three, while the daemon is up */
    struct lender *lender;
    struct client *client;
    struct workload *workload; /* a client's latest */
    struct sim_drive *drive;   /* a client's, if drive_add() gave it one */
    struct estate *estate;     /* a client's, after takeover_enable() */

    /* The rest is the simulator's. */
    struct core *core;
    struct io io;
    struct host_meter meter;
    uint64_t deadline;
    uint64_t busy_until;
    uint64_t reads_charged; /* those that `busy_until` accounts for */
    unsigned eager_runs;
    uint64_t period_ns, stall_ns; /* while it stutters */
    uint64_t troubled_ns;         /* when it last had a fault */
    uint64_t restored_ns;         /* when it was last restored from a snapshot */
    bool has_moved;
    bool muted;               /* it has been killed in the middle of an event */
    uint64_t highest_version; /* these two are of what it has sent, over all its processes */
    struct tag_table *tags;
    struct room_record room;
    struct chunk_stack hoard; /* these two are what inspect_starve() took from the store */
    uint32_t withheld_chunks;
    struct list backlog; /* datagrams that arrived while it was frozen */
    unsigned backlog_count;
    uint64_t queue_ends_ns[2]; /* outbound and inbound */
    enum cut cut_to[SIM_NODES_MAX];
};

/* A datagram as it leaves its sender. Borrowed for the length of a call. */
struct packet {
    struct node *from, *to;
    const uint8_t *bytes;
    size_t size;
    const struct record *records;
    unsigned record_count;
};

/* How the network behaves. A test may change it at any time. */
struct network {
    uint64_t latency_ns; /* one way */
    uint64_t jitter_ns;  /* added at random to each datagram, which reorders them */
    uint64_t late_ns;    /* the longest hold-up of a late datagram or a duplicate */
    unsigned loss_percent, duplicate_percent, late_percent, corrupt_percent;
    uint64_t bytes_per_second; /* of each client's own link, each way; or 0 */
    uint64_t queue_bytes;      /* of that link, which drops what does not fit */
    unsigned mtu_bytes;        /* larger IP packets vanish */
};

/* What the cores have sent, whether or not it arrived. A test may zero it. */
struct traffic {
    uint64_t datagrams;
    uint64_t records[SIM_RECORD_TYPES];
    uint64_t units[SIM_RECORD_TYPES]; /* of payload */
    size_t largest_data_bytes;        /* of the datagrams that carried part of a page */
};

/* A test's hooks. Any may be NULL. */
struct hooks {
    bool (*packet)(struct sim *sim, const struct packet *packet);    /* false loses the datagram */
    void (*message)(struct node *to, const struct message *message); /* just before delivery */
    uint64_t (*delay)(struct sim *sim, const struct message *message); /* added on sending */
    void (*invariant)(struct sim *sim);                                /* after each event */
    void *user;
};

struct sim {
    uint64_t seed;
    struct rng rng;
    uint64_t now;
    uint64_t trace; /* a hash of everything that has happened */
    bool ipv6;      /* chosen by the seed */
    bool rationed;  /* every core does as little control work in a run as it can */
    struct network network;
    struct traffic traffic;
    struct hooks hooks;
    struct node *nodes[SIM_NODES_MAX];
    unsigned node_count;

    /* The rest is the simulator's. */
    unsigned verbosity;
    struct event **events; /* a binary heap */
    size_t event_count, event_capacity;
    uint64_t events_made;
    unsigned addrs_made;
    uint64_t checked_digest; /* of what truth.c last looked at */
    struct list sockets, closed_sockets, log;
    struct list workloads, snapshots;
};

#define sim_check(sim, condition)                                                                  \
    ((condition) ? (void)0 : sim_fail(sim, "%s:%d: not so: %s", __FILE__, __LINE__, #condition))
#define sim_check_equal(sim, got, wanted)                                                          \
    sim_check_equal_at(sim, got, wanted, #got, __FILE__, __LINE__)

/* Steps until `condition` holds, and fails if that takes over `limit_ns`. */
#define sim_await(sim, condition, limit_ns)                                                        \
    for (uint64_t await_end = (sim)->now + (limit_ns); !(condition);)                              \
    sim_step_or_fail(sim, await_end, #condition)

/* sim.c: the clock, and the log. */
struct sim *sim_new(uint64_t seed);
void sim_free(struct sim *sim);
bool sim_step(struct sim *sim, uint64_t end); /* false, at time `end`, if nothing is due by then */
void sim_step_or_fail(struct sim *sim, uint64_t end, const char *awaited);
void sim_run(struct sim *sim, uint64_t time_ns);
_Noreturn void sim_fail(const struct sim *sim, const char *format, ...) PRINTF_LIKE(2, 3);
void sim_check_equal_at(const struct sim *sim, uint64_t got, uint64_t wanted, const char *what,
                        const char *file, int line);
/* Prints a line if SIM_VERBOSE is at least `verbosity`. */
void sim_say(const struct node *node, unsigned verbosity, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* How many lines `node` has logged that hold `text` and are at least as grave as `level`. */
unsigned node_logged(const struct node *node, enum log_level level, const char *text);
/* The latest line that holds `text`, or "". */
const char *node_last_logged(const struct node *node, const char *text);

/* node.c: hosts and their daemons. A node is added down, and learns the traders when it starts. */
struct node *sim_add(struct sim *sim, enum node_kind kind);
void node_start(struct node *node);     /* again after any of the next three, with nothing kept */
void node_stop(struct node *node);      /* an orderly exit */
void node_kill(struct node *node);      /* the kernel resets its connections */
void node_power_off(struct node *node); /* its peers are told nothing */
void node_freeze(struct node *node);
void node_thaw(struct node *node);
void node_stutter(struct node *node, uint64_t stall_ns, uint64_t period_ns); /* 0 ends that */
/* Gives the host another address. Its connections die without a word. */
void node_renumber(struct node *node, struct addr addr);
/* An address for the node that no host has had yet. */
struct addr node_fresh_addr(const struct node *node);
void node_wake(struct node *node); /* has `run` called, as is due after any call into the core */

/* datagram.c: the network. */
void sim_cut(struct node *from, const struct node *to, enum cut cut); /* one way */
void sim_isolate(struct node *node, enum cut cut);                    /* both ways, from all */
void sim_calm(struct sim *sim); /* ends every cut and every datagram fault but the MTU */
/* Delivers bytes of the test's own making, free of faults and unseen by the hooks. */
void sim_inject(struct node *from, struct node *to, const uint8_t *bytes, size_t size);
/* The packet's first record of that type, or NULL. */
const struct record *packet_find(const struct packet *packet, enum record_type type);

/* stream.c: resets the node's connections to `peer`, or all if NULL, losing what is queued. */
void sim_reset_connections(struct node *node, const struct node *peer);
