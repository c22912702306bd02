/*
 * A model of jobs on one processor, and of the kernel's reclaim, under the governor's real core.
 * The figures that the core sees are noisy. After each decision, the model checks that no floor is
 * undercut, and that some memory is always left unprotected.
 */
#pragma once

#include "governor/core/governor.h"
#include "tests/sim/sim.h"

enum {
    JOBS_MAX = 16,
};

enum access {
    ACCESS_RANDOM,
    ACCESS_SWEEP,
    ACCESSES,
};

/* Sizes are in pages, and times in seconds. */
struct job {
    enum access access;
    double size, hot;    /* it never touches the rest, and with none hot it is idle */
    double floor, limit; /* the administrator's; 0 for none */
    double inner_floor;  /* that of a cgroup inside it */
    double length;       /* its work, or 0 if it never ends */
    unsigned weight;

    /* The model's. */
    uint64_t id; /* 0 once it has gone */
    double resident, protection;
    double work, cpu, stall, refaults, evictions;
    bool is_held_back;
    unsigned changes, holds; /* of its protection, and of its weight */
};

struct machine {
    struct sim *sim;
    struct governor governor;
    struct job jobs[JOBS_MAX];
    double memory;
    double floor;       /* the administrator's, of the whole group */
    bool is_host_short; /* or else `memory` is the group's limit */
    bool has_weights;   /* or else the governor can hold no job back */
    bool hides_stalls;  /* as the kernel does for pages that it took to be used once */
    bool is_swap_unwell, is_verbose;
    double fault_time;
    uint64_t now, last_id;
    unsigned readings; /* rounds in which the children were read */
};

/* It draws the cost of a fault, whose limit `memory` is, and whether weights can be set. */
void machine_init(struct machine *machine, struct sim *sim, const struct governor_config *config,
                  double memory);
void machine_free(struct machine *machine);

/* Copies `job` into a free place, with all of its pages in memory. */
struct job *machine_add(struct machine *machine, struct job job);

void machine_run(struct machine *machine, unsigned seconds);

/* Until each job that has a length is done. Returns the seconds, and fails after `limit_s`. */
unsigned machine_finish(struct machine *machine, unsigned limit_s);

/* Over all places, whether their jobs have gone or not. */
double machine_refaults(const struct machine *machine);
unsigned machine_changes(const struct machine *machine);

enum verdict machine_verdict(const struct machine *machine, const struct job *job);
